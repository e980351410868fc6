import json

from queuewatch.demo import SWITCHES, score
from queuewatch.stream.events import Event


def test_the_demo_finds_each_switch_in_each_queue(cli):
    result = cli("demo", "--speed", 1e6, "--json")
    found = {
        (e["stream"], e["true_switch"]): e for e in map(json.loads, result.stdout.splitlines())
    }
    for stream in ("M/M/1", "M/H2/1"):
        for switch, direction in ((6_000, "up"), (14_000, "down")):
            event = found[stream, switch]
            assert event["direction"] == direction
            assert 0 < event["delay"] == event["time"] - switch < 3_000
    assert "Found 4 of 4" in result.stderr


def test_false_alarms_and_misses_are_shown_as_such():
    events = (
        Event(type="alarm", id="", stream="M/M/1", time=at, summary="")
        for at in (5_000, 6_100, 7_000)
    )
    outcomes = [(o.switch, o.delay) for o in score(events) if o.stream == "M/M/1"]
    assert outcomes == [(None, None), (SWITCHES[0], 100), (None, None), (SWITCHES[1], None)]
