"""Settings, periods and durations as people write them."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch import InputError, Settings
from queuewatch.stream.durations import format_duration, parse_duration
from queuewatch.stream.settings import parse_period
from tests.stream.feeds import DAY, HOUR


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("interval", 0),
        ("interval", "15s"),
        ("false_alarm_every", -1),
        ("false_alarm_every", np.inf),
        ("learn", -1),
        ("lateness", np.nan),
        ("lateness", None),
        ("max_gap", 0),
        ("stale_after", 0),
        ("stuck_after", -5),
        ("min_level", "high"),
        ("min_change", -1),
        ("min_change", None),
        ("seasons", "monthly"),
        ("negative", "drop"),
        ("absent", 0),
        ("traffic_band", (0.5, 0.5)),
        ("traffic_band", 0.5),
        ("slow_band", (0, 2)),
        ("slow_band", (0, 0.2, 0.4)),
        ("slow_band", ("0", "1")),
        ("quiet", [(5, 5)]),
        ("quiet", (5, 9)),
        ("quiet", [("2026-12-24", "2026-12-27")]),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Settings(**{name: value})


@pytest.mark.parametrize("zone", ["Berlin", "", "Europe", "../UTC", None])
def test_an_unknown_time_zone_is_refused_with_an_example(zone):
    with pytest.raises(InputError, match="Europe/Berlin"):
        Settings(timezone=zone)


def test_lists_do_for_tuples():
    listed = Settings(quiet=[[1, 2]], slow_band=[0, 0.5])
    assert {listed} == {Settings(quiet=((1, 2),), slow_band=(0.0, 0.5))}


@pytest.mark.parametrize(
    ("text", "zone", "start", "hours"),
    [
        ("2026-12-25", "UTC", "2026-12-25T00:00Z", 24),
        ("2026-03-29", "Europe/Berlin", "2026-03-28T23:00Z", 23),
        ("2026-12-24T18:00 .. 2026-12-26", "America/New_York", "2026-12-24T23:00Z", 54),
        ("2026-12-24T18:00Z..2026-12-24T20:30Z", "Asia/Tokyo", "2026-12-24T18:00Z", 2.5),
    ],
)
def test_a_period_is_read_on_the_zones_clock(text, zone, start, hours):
    since = datetime.fromisoformat(start).timestamp()
    assert parse_period(text, zone) == (since, since + hours * HOUR)


@pytest.mark.parametrize(
    "text", ["", "Christmas", "2026-12-27..2026-12-24", "2026-12-24T18:00", "9999-12-31"]
)
def test_a_bad_period_is_quoted(text):
    with pytest.raises(InputError, match=repr(text)):
        parse_period(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("500ms", 0.5),
        ("15s", 15),
        ("5m", 300),
        ("12h", 12 * HOUR),
        ("30d", 30 * DAY),
        ("2w", 14 * DAY),
        (" 1.5 h ", 1.5 * HOUR),
        ("0.25", 0.25),
        ("2e4", 20_000),
        ("1h30m", 5_400),
        ("1d 12h", 36 * HOUR),
        ("1m500ms", 60.5),
        ("1w1d1h1m1s", 8 * DAY + 3_661),
    ],
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text",
    ["", "m", "-5s", "5 parsecs", "5M", "nan", "inf", "1e999", "1,5h", "1h30", "30m1h", "1h1h"],
)
def test_a_bad_duration_is_refused_with_examples(text):
    with pytest.raises(InputError, match="500ms"):
        parse_duration(text)


@given(st.floats(1e-6, 1e12))
def test_a_formatted_duration_reads_back_nearly_the_same(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds, rel=0.04)


@pytest.mark.parametrize(
    "text", ["0s", "250ms", "1s", "45s", "1m", "10m", "1h", "2.5h", "1d", "7d"]
)
def test_a_round_duration_is_written_as_it_was_typed(text):
    assert format_duration(parse_duration(text)) == text
