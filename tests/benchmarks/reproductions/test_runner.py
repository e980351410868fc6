import math

import pytest
from click.testing import CliRunner

from benchmarks.reproductions import hajek_he, runner
from benchmarks.reproductions.findings import Finding, at_least, at_most, within, within_percent
from benchmarks.tables import DOCS


@pytest.mark.parametrize("name", runner.discover())
def test_the_quick_reproduction_holds_and_has_a_place_in_the_docs(name):
    outcome = runner.reproduce(name, quick=True)
    findings = outcome.findings
    assert findings
    assert [finding for finding in findings if not finding.holds] == []
    page = (DOCS / "papers.md").read_text(encoding="utf-8")
    assert f"<!-- table: {name} -->" in page
    assert [what for what in outcome.headlines if what not in page.replace(r"\|", "|")] == []


@pytest.mark.parametrize(
    ("tolerance", "inside", "outside"),
    [
        (within(1, of=5), 6, 6.1),
        (within_percent(10, of=-5), -5.4, -4.4),
        (at_least(2), 1e9, 1.9),
        (at_most(2), -1e9, 2.1),
    ],
)
def test_a_tolerance_can_fail(tolerance, inside, outside):
    assert inside in tolerance
    assert outside not in tolerance
    assert math.nan not in tolerance


@pytest.mark.parametrize(("ours", "status"), [(1.05, 0), (1.2, 1)])
def test_the_exit_status_follows_the_findings(monkeypatch, ours, status):
    monkeypatch.setattr(hajek_he, "run", lambda _: [Finding("Gain", 1, ours, within(0.1, of=1))])
    result = CliRunner().invoke(runner.main, ["hajek_he", "--jobs", "1"])
    assert result.exit_code == status
    assert ("FAILS" in result.output) == bool(status)


def test_the_docs_get_the_headlines_and_whatever_fails():
    values = {"Headline": 1.0, "Detail": 1.0, "Broken": 2.0}
    findings = [Finding(what, 1, ours, within(0.1, of=1)) for what, ours in values.items()]
    summary = runner.Outcome("paper", "Title", findings, ["Headline"], 0).summary()
    assert "| Headline | 1 | 1 |" in summary
    assert "| Broken | 1 | 2 FAILS |" in summary
    assert "Detail" not in summary
    assert "2 of 3 findings" in summary


def test_a_headline_that_names_no_finding_is_refused():
    with pytest.raises(LookupError, match="Renamed"):
        runner.Outcome("paper", "Title", [], ["Renamed"], 0).summary()
