from dataclasses import replace

import numpy as np
import pytest

from queuewatch import Engine, Event
from queuewatch.stream.events import Excused
from queuewatch.stream.views import WITHHELD
from queuewatch.web.passed_over import WITHIN_LIMITS
from queuewatch.web.past_incidents import past_incidents
from queuewatch.web.picture import picture
from queuewatch.web.section import Section

TIMES = np.arange(100.0)


def section(*events, **fields):
    engine = Engine()
    _, trace = engine.trace("q", TIMES, TIMES)
    return replace(Section("q", TIMES, TIMES, events, trace, engine.status("q")), **fields)


def event(kind, time, **fields):
    return Event(type=kind, id=str(time), stream="q", time=time, summary=f"At {time}.", **fields)


@pytest.mark.parametrize(
    ("events", "rows"),
    [
        ([event("recurring", 5), event("recovered", 6)], []),
        (
            [
                event("alarm", 10, incident="a", severity="warning", change_time=8),
                event("alarm", 15, incident="a", severity="critical"),
                event("recovered", 30, incident="a"),
                event("alarm", 50, incident="b", severity="info"),
            ],
            [("critical", 8, 30, 30, "At 15."), ("info", 50, None, 99, "At 50.")],
        ),
        (
            [event("alarm", 10), event("stale", 20), event("resumed", 25), event("settled", 40)],
            [("warning", 10, 40, 40, "At 10."), ("stale", 20, 25, 25, "At 20.")],
        ),
        (
            [event("alarm", 10, incident="a"), event("alarm", 20, incident="b")],
            [("warning", 10, 20, 20, "At 10."), ("warning", 20, None, 99, "At 20.")],
        ),
    ],
)
def test_events_are_gathered_into_incidents(events, rows):
    found = past_incidents(section(*events))
    assert [(one.kind, one.start, one.end, one.peak, one.summary) for one in found] == rows


def test_each_stretch_that_raised_no_alarm_is_listed_once_with_its_reason():
    plain = section()
    reasons = ["", "learning", "learning", "", "recurring", "recurring", ""]
    nothing = np.full(7, np.nan)
    columns = dict.fromkeys(
        ["mean", "wafm", "low", "high", "arrival_rate", "completion_rate"], nothing
    )
    trace = replace(
        plain.trace, time=10.0 * np.arange(1, 8), withheld=reasons, scores={}, **columns
    )
    excused = [Excused(stream="q", start=44, end=57, peak=500, reason="recurring")]
    assert picture(section(trace=trace, excused=excused))["withheld"] == [
        {"start": 10, "end": 30, "peak": 30, "why": WITHHELD["learning"]},
        {"start": 44, "end": 57, "peak": 500, "why": WITHHELD["recurring"]},
    ]


def test_a_peak_far_out_of_range_has_a_reason_unless_it_is_part_of_an_incident():
    reasons = ["", "", "brief", "brief", "", "reported", "reported", "aftermath", ""]
    values = np.full(100, 5.0)
    values[[5, 15, 35, 55, 65, 75]] = 15, 30, 12, 90, 90, 90
    columns = dict.fromkeys(["mean", "wafm", "arrival_rate", "completion_rate"], np.full(9, 5.0))
    columns |= {"time": 10.0 * np.arange(1, 10), "low": np.zeros(9), "high": np.full(9, 10.0)}
    trace = replace(section().trace, withheld=reasons, scores={}, **columns)
    events = event("alarm", 56, change_time=55), event("recovered", 78)
    assert picture(section(*events, trace=trace, values=values))["withheld"] == [
        {"start": 10, "end": 20, "peak": 30, "why": WITHIN_LIMITS},
        {"start": 30, "end": 40, "peak": 12, "why": WITHHELD["brief"]},
    ]
