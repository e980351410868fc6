"""Replacing a large file, so that a crash at any moment leaves the old one or the new one."""

import os
import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

# Seconds between flushes of a draft. The disk works meanwhile, and little is left for the end.
_FLUSH_EVERY = 0.05


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes the name `path`, or the name that this links to."""
    return path.resolve().with_suffix(".new")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An empty file, which replaces `path` if the block succeeds. It needs a Unix system."""
    draft, old = draft_of(path), path.stat()
    try:
        with draft.open("wb") as file:
            os.chown(draft, old.st_uid, old.st_gid)
            shutil.copystat(path, draft)
            with _flushing(file.fileno()):
                yield draft
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(draft.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


@contextmanager
def _flushing(descriptor: int) -> Iterator[None]:
    """Flush a file to the disk while the block writes it, and once more afterwards."""
    written = threading.Event()

    def keep_flushing() -> None:
        while not written.wait(_FLUSH_EVERY):
            os.fsync(descriptor)

    with ThreadPoolExecutor(1) as thread:
        flushes = thread.submit(keep_flushing)
        try:
            yield
        finally:
            written.set()
    flushes.result()  # The system reports a failed write only once.
    os.fsync(descriptor)
