import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real feeds, which is not part of the project."""
    folder = os.environ.get("QUEUEWATCH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set QUEUEWATCH_DATA to the folder of real feeds")
    return Path(folder)


@pytest.fixture(scope="session")
def cli():
    """Run the command line in a process of its own, and return what it printed."""

    def run(*arguments, **details):
        command = [sys.executable, "-m", "queuewatch", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=300, **details)

    return run
