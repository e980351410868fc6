import contextlib
import gzip
import json
import os
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch import Engine
from queuewatch.cli.main import main
from queuewatch.stream.durations import parse_duration
from tests.stream.feeds import known_limit

START = 1_729_900_800  # The day before the clocks go back in Europe.
STEP = 60
TIMES = START + STEP * np.arange(3_000)
SWITCH = TIMES[2_000]


def lengths(seed):
    return np.random.default_rng(seed).poisson(np.where(TIMES < SWITCH, 20, 60))


def write(path, rows=slice(None), **feeds):
    table = np.column_stack([TIMES, *feeds.values()])[rows]
    np.savetxt(path, table, "%d", ",", header=",".join(["time", *feeds]), comments="")
    return path


def replay(*arguments, status=0, **details):
    result = CliRunner().invoke(main, ["replay", *map(str, arguments)], **details)
    assert result.exit_code == status, result.output or result.exception
    return result


def events(*arguments, **details):
    return [
        json.loads(line) for line in replay("--json", *arguments, **details).stdout.splitlines()
    ]


@pytest.fixture
def feed(tmp_path):
    return write(tmp_path / "feed.csv", lag=lengths(0))


def test_the_events_are_the_engines_in_order_of_time(tmp_path, monkeypatch):
    monkeypatch.setattr("queuewatch.recorded.replay._CHUNK", 700)
    feeds = {f"q{seed}": lengths(seed) for seed in range(6)}
    engine = Engine()
    expected = [e.to_dict() for name, q in feeds.items() for e in engine.feed(name, TIMES, q)]
    found = events(write(tmp_path / "wide.csv", **feeds))
    assert found == sorted(expected, key=lambda event: event["time"])
    assert {e["stream"] for e in found if e["type"] == "alarm" and e["time"] >= SWITCH} == {*feeds}


@pytest.mark.parametrize("flags", [(), ("--report", "out.html"), ("--state", "state")])
def test_flows_reach_the_engine(tmp_path, monkeypatch, flags):
    arrived = np.cumsum(np.random.default_rng(0).poisson(100, len(TIMES)))
    completed = np.minimum(arrived - lengths(0), arrived[2_000])
    lag, flows = arrived - completed, {"arrived": arrived, "completed": completed}
    engine = Engine()
    expected = [event.to_dict() for event in engine.feed("lag", TIMES, lag, **flows)]
    passed = []

    def spy(method):
        def call(self, name, times, *rest, **given):
            passed.extend(given.get("completed", ()))
            return method(self, name, times, *rest, **given)

        return call

    for method in (Engine.feed, Engine.trace):
        monkeypatch.setattr(Engine, method.__name__, spy(method))
    monkeypatch.setattr("queuewatch.recorded.replay._CHUNK", 700)
    monkeypatch.chdir(tmp_path)
    columns = {"lag": lag, "arrived": arrived, "acks": completed}
    first = write(tmp_path / "first.csv", slice(1_900), **columns)
    second = write(tmp_path / "second.csv", slice(1_800, None), **columns)
    assert events(second, first, "--flow", "completed=acks", *flags) == expected != []
    assert passed == completed.tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["lag"], "write ROLE=COLUMN"),
        (["done=lag"], "'done' is not a flow: the roles are arrived"),
        (["age=a", "--flow", "age=b"], "age is given twice"),
    ],
)
def test_a_bad_flow_flag(feed, flags, cause):
    assert cause in replay(feed, "--flow", *flags, status=2).stderr


def test_a_spreadsheets_file_in_a_pipe_gives_the_same_events(feed):
    zone = ZoneInfo("Europe/Berlin")
    rows = [
        f"{datetime.fromtimestamp(time, zone):%d.%m.%Y %H:%M};{value},0"
        for time, value in zip(TIMES.tolist(), lengths(0), strict=True)
    ]
    text = "\r\n".join(["sep=;", "Bericht;", ";", "ZEIT;lag", *reversed(rows)])
    piped = events("-", "--timezone", zone, input=gzip.compress(text.encode("utf-16")))
    assert piped == events(feed, "--timezone", zone) != []


def test_the_table_shows_each_event_on_the_streams_clock(feed):
    printed = replay(feed, "--timezone", "Asia/Tokyo").stdout
    assert "Time (Asia/Tokyo)" in printed
    for event in events(feed, "--timezone", "Asia/Tokyo"):
        when = f"{datetime.fromtimestamp(event['time'], ZoneInfo('Asia/Tokyo')):%Y-%m-%d %H:%M:%S}"
        assert any(when in line and event["summary"] in line for line in printed.splitlines())


def test_with_no_alarm_it_says_what_it_read(tmp_path):
    path = write(tmp_path / "idle.csv", lag=np.zeros(len(TIMES)))
    printed = replay(path, "--learn", "10h").stdout
    assert "lag: 3,000 samples from 2024-10-26 00:00:00 to 2024-10-28 01:59:00" in printed
    assert "on a grid of 1m" in printed
    assert "No alarm. The first 10h (20%) went to learning" in printed


def test_too_short_says_what_is_needed(feed):
    result = replay(feed, "--learn", "30d", "--json")
    assert result.stdout == ""
    assert "Too short to raise an alarm" in result.stderr
    assert "needs 30d of data (43,200 points)" in result.stderr


def test_many_streams_are_summed_up(tmp_path):
    path = write(tmp_path / "wide.csv", slice(9), **{f"q{n}": lengths(n) for n in range(30)})
    printed = replay(path).stdout
    assert "30 streams: 270 samples" in printed
    assert "Too short to raise an alarm: 30 streams" in printed


def test_files_that_follow_one_another_are_one_stream(tmp_path, feed):
    first = write(tmp_path / "first.csv", slice(1_900), lag=lengths(0))
    second = write(tmp_path / "second.csv", slice(1_800, None), lag=lengths(0))
    assert events(second, first) == events(feed)
    assert "100 shared samples" in replay(first, second).stderr
    assert f"{second}:lag: 1,200 samples" in replay(first, second, "--per-file").stdout


@pytest.mark.parametrize("rows", [slice(None), slice(5, None)])
def test_files_of_the_same_period_are_streams_of_their_own(tmp_path, feed, rows):
    other = write(tmp_path / "other.csv", rows, lag=lengths(1))
    assert {event["stream"] for event in events(feed, other)} == {f"{feed}:lag", f"{other}:lag"}


def test_state_carries_a_stream_from_one_replay_to_the_next(tmp_path, feed):
    state = ("--state", tmp_path / "state")
    first = write(tmp_path / "first.csv", slice(1_990), lag=lengths(0))
    assert events(first, *state) + events(feed, *state) == events(feed)
    again = replay(feed, "--json", *state)
    assert again.stdout == ""
    assert "skipped 3,000 samples" in again.stderr
    assert "interval" in replay(feed, *state, "--interval", "5m", status=2).stderr


def test_rules_apply_by_stream_and_flags_override_them(tmp_path):
    path = write(tmp_path / "wide.csv", lag=lengths(0), noise=lengths(1))
    config = tmp_path / "queuewatch.toml"
    config.write_text('[[streams]]\nmatch = "noi*"\nmin_level = 1000\n')
    assert {event["stream"] for event in events(path, "--config", config)} == {"lag"}
    assert events(path, "--config", config, "--min-level", 0) == events(path, "--min-level", 0)


def test_dates_are_read_in_the_zone_of_the_streams_rule(tmp_path):
    (tmp_path / "rules.toml").write_text('[[streams]]\nmatch = "lag"\ntimezone = "Asia/Tokyo"\n')
    (tmp_path / "feed.csv").write_text("time,lag\n2024-01-15 10:00,1\n")
    printed = replay(tmp_path / "feed.csv", "--config", tmp_path / "rules.toml").stdout
    assert "at 2024-01-15 10:00:00" in printed


def test_the_report_changes_no_event_and_overwrites_no_data(tmp_path, feed):
    found = events(feed, "--report", tmp_path / "out.html")
    assert found == events(feed)
    assert found[0]["summary"] in (tmp_path / "out.html").read_text()
    other = write(tmp_path / "other.csv", lag=lengths(1))
    for report in (feed, other, tmp_path / "nowhere" / "out.html"):
        assert "--report" in replay(feed, "--report", report, status=2).stderr
    assert other.read_text().startswith("time,lag")


def test_a_bad_file_stops_everything_before_state_is_touched(tmp_path, feed):
    (tmp_path / "bad.csv").write_text("time,lag\n1,2\n2,many\n3,4\n")
    result = replay(feed, tmp_path / "bad.csv", "--state", tmp_path / "state", status=2)
    assert "bad.csv, line 3: 'many'" in result.stderr
    assert result.stdout == ""
    assert not (tmp_path / "state").exists()


def test_long_files_are_read_beside_the_engine_with_the_same_result(feed, tmp_path, monkeypatch):
    expected = events(feed)
    monkeypatch.setattr("queuewatch.cli.replay._LONG_BYTES", 0)
    assert events(feed) == expected
    assert "No such file" in replay(feed, tmp_path / "gone.csv", status=2).stderr


def test_a_bar_on_a_terminal_and_no_heavy_imports(feed):
    pty = pytest.importorskip("pty")
    program = (
        "import sys, queuewatch.cli.replay as replay; replay._LONG_SAMPLES = 0\n"
        "replay.command.main(sys.argv[1:], standalone_mode=False)\n"
        "assert not {'river', 'matplotlib', 'zmq', 'scipy.stats'} & set(sys.modules)"
    )
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", program, feed, "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while block := terminal.read(4_096):
                shown += block
        assert [json.loads(line) for line in child.stdout] == events(feed)
    assert child.returncode == 0, shown
    assert b"Replaying" in shown


def test_the_example(tmp_path):
    script = Path(__file__).parents[3] / "examples" / "replay.sh"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    done = subprocess.run(["sh", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert '"type":"alarm"' in (tmp_path / "events.jsonl").read_text()


def bursts(path, starts):
    """A short queue with the same backlog, of 5,000 and for ten minutes, at each of `starts`."""
    lag = np.random.default_rng(0).poisson(20, len(TIMES))
    for start in starts:
        lag[start : start + 10] = np.linspace(5_000, 500, 10)
    return write(path, lag=lag)


def test_it_says_what_it_learned_as_usual(tmp_path, feed):
    learned, printed = lengths(0)[:129], replay(feed).stdout
    assert "The first 2.1h" in printed
    assert f"a length of about {np.median(learned):g}, and up to {learned.max()}.\n" in printed
    spiky = bursts(tmp_path / "spiky.csv", range(5, 3_000, 40))
    printed = replay(spiky).stdout
    assert "and up to 5,000. If that peak was an incident" in printed
    assert "No alarm" in printed
    assert "critical alarm up" in replay(spiky, "--max-length", 1_000).stdout


ALIKE_HOURS = known_limit("Backlogs that fall on like hours by chance pass for a schedule")


@pytest.mark.parametrize("backlogs", [7, pytest.param(9, marks=ALIKE_HOURS)])
def test_backlogs_that_recur_are_announced_and_then_listed(tmp_path, backlogs):
    starts = [400, 690, 1_010, 1_270, 1_600, 1_880, 2_210, 2_490, 2_800][:backlogs]
    path = bursts(tmp_path / "bursts.csv", starts)
    found, printed = events(path), replay(path, "--report", tmp_path / "out.html").stdout
    [recurring] = [event for event in found if event["type"] == "recurring"]
    later = [time for time in TIMES[starts] if time > recurring["time"]]
    assert recurring["summary"] in printed
    assert f"1 recurring, {len(later)} excused" in printed
    listed = re.findall(r"^    (.{19})  for (\S+), reaching 5,000$", printed, re.MULTILINE)
    for (began, lasted), peak in zip(listed, later, strict=True):
        assert 0 <= peak - datetime.fromisoformat(f"{began}Z").timestamp() < parse_duration(lasted)
    assert (tmp_path / "out.html").read_text().count('"peak":5000.0,"reason"') >= len(later)
    every = replay(path, "--recurring", "alarm").stdout
    assert "xcused" not in every
    assert every.count("alarm up") >= len(starts)


def test_a_limit_holds_in_a_file_that_is_too_short_for_anything_else(tmp_path):
    path = write(tmp_path / "short.csv", slice(30), lag=np.arange(len(TIMES)))
    printed = replay(path, "--max-length", 25).stdout
    assert "1 alarm (1 critical). Too short to raise an alarm for anything but a limit" in printed


def test_a_limit_on_a_wait_that_is_not_known_gets_a_note(tmp_path):
    columns = {"a": lengths(0), "b": lengths(1), "b_completed": 100 * np.arange(len(TIMES))}
    path = write(tmp_path / "flows.csv", **columns)
    assert "max_wait can raise no alarm in 'a': " in replay(path, "--max-wait", "1m").stderr
    assert "max_wait" not in replay(path).stderr
