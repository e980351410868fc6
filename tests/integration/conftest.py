import os
import shutil

import pytest

from tests.integration.pages import browser, visit  # noqa: F401 (they are fixtures)


@pytest.fixture(scope="session")
def installed():
    """Skip a test whose servers are not installed. In CI that is a failure."""

    def require(*programs):
        if missing := [program for program in programs if not shutil.which(program)]:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"install {', '.join(missing)}")

    return require
