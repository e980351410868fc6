"""The library and the offline commands need nothing that Windows lacks."""

import subprocess
import sys
from pathlib import Path

import pytest

from queuewatch.stream.daemon.store import Store

ROOT = Path(__file__).parents[2]
MAIN = "from queuewatch.cli.main import main; main()"
DAEMON_ONLY = ["queuewatch.process.service", "queuewatch.web.clients", "queuewatch.web.server"]
IMPORT_ALL = """
import importlib, pkgutil
for folder in ("", ".detectors", ".sim", ".stream"):
    package = importlib.import_module("queuewatch" + folder)
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        try:
            module.name.endswith("__main__") or importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            if error.name is None or error.name in sys.stdlib_module_names:  # Else it is an extra.
                print(module.name)
"""


def on_windows(statement, *arguments):
    command = [sys.executable, "-m", "tests.windows", statement, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=ROOT)


def test_only_the_daemons_process_imports_what_windows_lacks():
    done = on_windows(IMPORT_ALL)
    assert done.returncode == 0, done.stderr
    assert sorted(set(done.stdout.split())) == DAEMON_ONLY


def test_replay_reports_stores_and_respects_the_lock(cli, tmp_path):
    feed, report, state = tmp_path / "feed.csv", tmp_path / "report.html", tmp_path / "state"
    feed.write_text(cli("simulate").stdout)
    done = on_windows(MAIN, "replay", feed, "--report", report, "--state", state)
    assert done.returncode == 0, done.stderr
    with Store(state) as store:
        assert store.events[0].summary in done.stdout
        refused = on_windows(MAIN, "replay", feed, "--state", state)
    assert refused.returncode == 2
    assert "is in use" in refused.stderr


@pytest.mark.parametrize("command", ["run", "demo"])
def test_the_daemon_says_where_it_runs(command):
    done = on_windows(MAIN, command)
    assert done.returncode == 2
    assert "does not run on Windows" in done.stderr
    assert "WSL" in done.stderr
