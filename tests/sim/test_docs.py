"""The examples on the simulator's and screening's pages run."""

import re
import tomllib
from pathlib import Path

import pytest

from queuewatch.sim import simulate_network
from queuewatch.sim.model import parse_model

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_simulators_python():
    names = {}
    exec(blocks("simulator.md", "python")[0], names)
    assert len(names["lengths"]) == 56_000
    assert names["stays"].min() > 0


def test_screenings_python():
    names = {}
    exec(blocks("screening.md", "python")[0], names)
    assert names["found"].factors[0].gain == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize("text", blocks("simulator.md", "toml"))
def test_the_models(text, tmp_path):
    (tmp_path / "requests.csv").write_text("TIMESTAMP,GeneratedTokens\n0,5\n2,9\n")
    # Bare keys are alternatives for one regime.
    bare = text.startswith("arrival_rate")
    for document in [f"[regime]\n{line}" for line in text.splitlines()] if bare else [text]:
        runs = simulate_network(parse_model(tomllib.loads(document), tmp_path).stations, 100)
        assert all(len(run.arrivals) for run in runs.values())
