"""The command line as a whole."""

import subprocess
import sys

import pytest

import queuewatch
from queuewatch.cli.main import COMMANDS


def test_help_lists_every_command_and_loads_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "queuewatch", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert [name for name in COMMANDS if f"\n  {name} " not in done.stdout] == []
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "river", "numpy", "polars", "scipy"}


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--learn", "soon", "not a duration"),
        ("--interval", "0", "more than zero"),
        ("--timezone", "Mars/Olympus", "unknown time zone"),
        ("--quiet", "christmas", "not a period"),
        ("--slow-band", "0.5:0.1", "LO < HI"),
    ],
)
def test_a_bad_flag_exits_with_2_and_its_cause(cli, flag, value, cause):
    done = cli("replay", "-", flag, value, input="time,lag\n1,2\n")
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_every_public_name_loads():
    assert [getattr(queuewatch, name).__name__ for name in queuewatch.__all__] == queuewatch.__all__
