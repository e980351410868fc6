import io
import json
import re
import sys
from dataclasses import replace

import pytest

from queuewatch import Event
from queuewatch.printing import format_time, print_event, print_events, printable

NAME = "[red]q\x1b[2J\n:smile:"
EVENT = Event(
    type="alarm", id="1", stream=NAME, time=1.7e9, summary="Up.", direction="up", change_time=1.6e9
)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_name_stays_text(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    monkeypatch.setenv("COLUMNS", "200")
    print_events([EVENT])
    print_event(EVENT)
    printed = capsys.readouterr().out
    assert printed.count(r"[red]q\x1b[2J\n:smile:") == 2
    assert "\x1b[2J" not in printed
    assert "2020-09-13 12:26:40" in printed


def test_a_name_that_the_output_cannot_encode(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert printable("ä队") == r"ä\u961f"


def test_json_is_one_event_a_line(capsys):
    print_events([EVENT, EVENT], as_json=True)
    lines = capsys.readouterr().out.splitlines()
    assert [Event(**json.loads(line)) for line in lines] == [EVENT, EVENT]


def test_times():
    assert format_time(1.7e9, "Asia/Tokyo") == "2023-11-15 07:13:20"
    assert format_time(6_000.25) == "6000.25s"
    assert format_time(1e300) == "1e+300s"


@pytest.mark.parametrize("terminal", [False, True])
def test_an_alarm_shows_its_severity(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    events = [replace(EVENT, stream="q", severity=severity) for severity in ("info", "critical")]
    print_events(events)
    print_event(events[1])
    printed = capsys.readouterr().out
    assert re.findall("info|critical", printed) == ["info", "critical", "critical"]
    assert printed.count("alarm up") == 3
