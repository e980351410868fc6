"""Replacing a large file, so that a crash at any moment leaves the old one or the new one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
            yield draft
            os.fsync(file)
        draft.replace(path.resolve())
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(draft.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
