"""What the benchmarks write into docs/evaluation.md has a place there, and has the worst case."""

import shutil

import pytest
from click.testing import CliRunner

from benchmarks import detection, spiky_feeds, tables
from queuewatch.sim.evaluation import SUITES, evaluate, find_peer
from queuewatch.sim.evaluation.tables import ratio


@pytest.fixture
def page(tmp_path, monkeypatch):
    shutil.copy(tables.DOCS / "evaluation.md", tmp_path)
    for module in (tables, detection, spiky_feeds):
        monkeypatch.setattr(module, "DOCS", tmp_path)
    return tmp_path / "evaluation.md"


def written(benchmark, page, *arguments):
    """What a benchmark prints, and the page as it leaves it."""
    result = CliRunner().invoke(benchmark.main, [*arguments, "--write"], catch_exceptions=False)
    return result.output, page.read_text(encoding="utf-8")


def test_a_contest_is_summed_up_with_its_worst_case():
    evaluation = evaluate(SUITES["quick"][:2], [find_peer("threshold")], runs=10)
    rise, fall = (
        each.scores[0].delay.value / each.score_of("threshold").delay.value
        for each in evaluation.scenarios
    )
    assert rise > fall
    summary = " ".join(detection.contest_in_brief(evaluation).split())
    assert f"{ratio(rise)} times as long (M/M/1, arrivals 0.6 to 0.8, sampled every 1)" in summary


@pytest.mark.parametrize(
    ("name", "detail"), [("false-alarms", "| M/D/1 at 0.75 |"), ("causes", "| Start error |")]
)
def test_a_textbook_suite_prints_its_detail_and_writes_a_summary(page, name, detail):
    printed, text = written(detection, page, name, "--runs", "2", "--jobs", "1")
    assert detail in printed
    assert detail not in text
    assert " 2 runs of each" in " ".join(text.split())


def test_the_spiky_feeds_are_printed_singly_and_written_as_a_range(page, monkeypatch):
    figures = iter(range(len(spiky_feeds.FEEDS)))
    monkeypatch.setattr(spiky_feeds, "measure", lambda *_: [next(figures), 1, 0, 0, 0, 1])
    printed, text = written(spiky_feeds, page)
    assert "| Pareto, index 2 | 3.00 |" in printed
    assert "| The 9 spiky feeds | 1.00 to 9.00 | 1.00 | 0% | 0% | 0% | 100% |" in text
