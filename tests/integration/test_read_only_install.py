"""The whole engine where nothing can be cached, which takes a full compile."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = """
import queuewatch
from queuewatch.stream.watch import observing

print(observing.__file__)
values = [10, 12, 11] * 200 + [900]
print(*(event.cause for event in queuewatch.Engine().feed("q", range(len(values)), values)))
"""


def test_a_read_only_install_with_no_home_folder_raises_its_alarm(tmp_path):
    package, compiled = tmp_path / "queuewatch", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "app", package, ignore=compiled)
    for folder in ("detectors", "stream"):
        shutil.copytree(ROOT / folder, package / folder, ignore=compiled)
    # A file where each folder should be stops root too, which permissions would not.
    for marker in list(package.rglob("__init__.py")):
        (marker.parent / "__pycache__").touch()
    environment = {"PATH": os.environ["PATH"], "HOME": str(package / "__pycache__")}
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True, timeout=600
    )
    source, cause = printed.splitlines()
    assert Path(source).is_relative_to(package.resolve())
    assert cause == "spike"
    assert not list(tmp_path.rglob("*.nbi"))
