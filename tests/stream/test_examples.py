"""The engine's examples: those in examples/, and those in its docstrings."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

from queuewatch import detectors, stream

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_detector_example_finds_both_switches_both_ways(capsys):
    events = runpy.run_path(EXAMPLES / "detector.py")["events"]
    printed = capsys.readouterr().out
    assert {(e.direction, e.index // 6_000) for e in events} >= {("up", 1), ("down", 2)}
    assert all(printed.count(f"{event.index:,}") >= 2 for event in events)
    assert all(event.summary in printed for event in events)


def test_retraining_pays_in_the_river_example(capsys):
    runpy.run_path(EXAMPLES / "river_retraining.py")
    plain, retrained = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert retrained > plain + 15


def test_the_examples_in_docstrings_hold():
    results = [
        doctest.testmod(importlib.import_module(module.name))
        for package in (detectors, stream)
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
        if not module.ispkg
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
