import json
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.sim.production.shapes import SHAPES

START = 1_767_225_600  # 2026-01-01, UTC
SCENARIO = """
duration = 9000
[evaluate]
name = "[bold]Rush $x^$ \\u001b[31m"
cause = "more_traffic"
false_alarm_every = 8000
[[regime]]
arrival_rate = 0.4
[[regime]]
start = 6000
arrival_rate = 0.9
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A scenario, and a feed whose level jumps at its 4,000th second."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rush.toml").write_text(SCENARIO)
    seconds = np.arange(6000)
    values = np.random.default_rng(1).normal(50, 1, 6000) + 10 * (seconds >= 4000)
    for name, column in (("Label", abs(seconds - 4100) <= 100), ("version", seconds >= 4000)):
        table = np.column_stack([START + seconds, values, column])
        header = f"time,depth,{name}"
        np.savetxt(f"{name}.csv", table, "%d,%.3f,%d", header=header, comments="")


def evaluate(line):
    return CliRunner().invoke(main, ["evaluate", "--jobs", "1", *line.split()])


def test_json_has_every_detector_with_intervals():
    report = json.loads(evaluate("rush.toml --peer threshold --runs 10 --json").stdout)
    scores = report["scenarios"][0]["scores"]
    assert [score["detector"] for score in scores] == ["queuewatch", "threshold", "oracle"]
    for score in scores:
        delay = score["detection"]["delay"]
        assert 0 <= delay["low"] < delay["value"] < delay["high"] < 1000


def test_a_name_stays_text_in_the_table_and_the_plot(tmp_path):
    result = evaluate("rush.toml --alone --runs 5 --plot curve.svg")
    assert r"[bold]Rush $x^$ \x1b[31m" in result.stdout
    assert "Runs with a change" in result.stderr
    assert ElementTree.parse(tmp_path / "curve.svg").getroot().tag.endswith("svg")


def test_production_prints_a_row_for_each_shape():
    lines = evaluate("production --flows --runs 1").stdout.splitlines()
    backlogs = lines[3 : 3 + len(SHAPES)]
    assert [line.split("  ")[0] for line in backlogs] == list(SHAPES)
    assert any(line.startswith("consumers_stopped") for line in lines)


def test_fleet_gives_each_period_and_both_kinds_of_outage():
    report = json.loads(evaluate("fleet --runs 2 --json").stdout)
    assert [each["period"] for each in report["periods"]] == ["day 1", "week 1", "week 3"]
    assert [each["flows"] for each in report["outages"]] == [False, True]


def test_real_finds_its_files_and_the_backlogs_planted_in_them(tmp_path, monkeypatch):
    (tmp_path / "real-queues").mkdir()
    rows = np.arange(25 * 288)
    table = np.column_stack([START + 300 * rows, np.random.default_rng(1).poisson(20, len(rows))])
    np.savetxt("real-queues/calm.csv", table, "%d,%d", header="time,length", comments="")
    monkeypatch.setenv("QUEUEWATCH_DATA", ".")
    overall = json.loads(evaluate("real --runs 3 --json").stdout)["overall"]
    assert (overall["streams"], overall["found"]) == (1, 1)
    assert "real-queues/calm.csv  1 " in evaluate("real real-queues/calm.csv --runs 1").stdout


@pytest.mark.parametrize(
    "line",
    [
        "Label.csv --label-column Label",
        "version.csv --change-column version",
        f"Label.csv --column depth --change {START + 4000}",
        "Label.csv --column depth --change 2026-01-01T02:06:40 --timezone Europe/Berlin",
    ],
)
def test_each_way_to_say_where_the_change_is(line):
    report = json.loads(evaluate(f"{line} --alone --false-alarm-every 100d --json").stdout)
    (score,) = report["feeds"]
    assert (score["feed"], score["incidents"], score["found"], score["f1"]) == ("depth", 1, 1, 1)
    assert score["delay"]["value"] < 100


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("dealy", "one of the suites"),
        ("Label.csv", "say where its changes are"),
        ("absent.toml", "No such file"),
        ("--change 5", "name the files"),
        ("Label.csv --change soon", "is not a time"),
        ("Label.csv --change 2025-01-01", "outside the data"),
        ("Label.csv --label-column Lable", "Lable"),
        ("Label.csv --label-column Label --change 5", "only one of"),
        ("Label.csv --label-column Label --runs 5", "not for files"),
        ("quick --min-level 3", "--min-level is for recorded files"),
        ("quick --runs 0", "runs must be from 1"),
        ("quick --learn 7000", "before learning ends"),
        ("quick --false-alarm-every 1000d", "the limit is"),
        ("quick --alone --peer ADWIN", "contradict"),
        ("false-alarms --plot a.png", "none of these scenarios has a change"),
        ("hajek-he --interval 4", "once a slot"),
        ("quick --flows", "--flows is for the suite production"),
        ("production quick", "runs by itself"),
        ("production --plot a.png", "runs by itself"),
        ("fleet --flows", "--flows is for the suite production"),
        ("quick real", "runs by itself"),
        ("real", "name the files to score, or set QUEUEWATCH_DATA"),
        ("real Label.csv", "no stream has over three weeks"),
        ("production --runs 0", "runs must be from 1"),
    ],
)
def test_bad_input_is_explained(line, message, monkeypatch):
    monkeypatch.delenv("QUEUEWATCH_DATA", raising=False)
    result = evaluate(line)
    assert result.exit_code == 2
    assert message in result.stderr
