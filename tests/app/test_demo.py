import json

import pytest

from queuewatch.demo import CONSUMER, OUTAGE, SWITCHES, outage_story, score
from queuewatch.stream.events import Event


def test_the_demo_finds_each_switch_in_each_queue_and_the_outage(cli):
    result = cli("demo", "--speed", 1e6, "--json")
    events = list(map(json.loads, result.stdout.splitlines()))
    found = {(event["stream"], event["true_switch"]): event for event in events}
    for stream in ("M/M/1", "M/H2/1"):
        for switch, direction in ((6_000, "up"), (14_000, "down")):
            event = found[stream, switch]
            assert event["direction"] == direction
            assert 0 < event["delay"] == event["time"] - switch < 3_000
    assert "Found 4 of 4" in result.stderr

    alarm, *_, end = (event for event in events if event["stream"] == CONSUMER)
    assert (alarm["type"], alarm["direction"], end["type"]) == ("alarm", "up", "recovered")
    assert 0 <= alarm["delay"] < 120 < OUTAGE.lasts < end["delay"]


def test_the_story_of_the_outage_has_events_among_the_true_steps():
    alarm = Event(type="alarm", id="", stream=CONSUMER, time=OUTAGE.start + 30, summary="")
    story = outage_story(1, [alarm])
    assert [moment.what == alarm for moment in story] == [False, True, False, False]
    # With twice the capacity that it needs, it drains for as long as it stood still.
    assert story[-1].time - story[-2].time == pytest.approx(OUTAGE.lasts, rel=0.1)


def test_false_alarms_and_misses_are_shown_as_such():
    events = (
        Event(type="alarm", id="", stream="M/M/1", time=at, summary="")
        for at in (5_000, 6_100, 7_000)
    )
    outcomes = [(o.switch, o.delay) for o in score(events) if o.stream == "M/M/1"]
    assert outcomes == [(None, None), (SWITCHES[0], 100), (None, None), (SWITCHES[1], None)]
