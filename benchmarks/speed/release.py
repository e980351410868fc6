"""The release that today's code is compared with, unpacked from git beside it."""

import functools
import io
import os
import subprocess
import tarfile
from pathlib import Path

COMMIT = "a35f1a6"
ROOT = Path(__file__).parents[2]


@functools.cache
def release_environment() -> dict[str, str]:
    """For a process that is to import the release, with the libraries that are installed here."""
    package = ROOT / "build" / COMMIT / "queuewatch"
    if not package.exists():
        for parts in ([f"{COMMIT}:app"], [COMMIT, "detectors", "sim", "stream"]):
            archive = subprocess.check_output(["git", "archive", *parts], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(package, filter="data")
    return {**os.environ, "PYTHONPATH": str(package.parent)}
