"""Calendars against `zoneinfo`."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.stream.timing.calendars import EPOCH_HOUR, calendar, find_span
from tests.stream.feeds import HOUR, MONDAY, YEAR

ZONES = [
    "UTC",
    "Etc/GMT+5",
    "Europe/Berlin",
    "America/New_York",
    "Asia/Kathmandu",  # A quarter of an hour off.
    "Australia/Lord_Howe",  # Changes by half an hour.
    "Africa/Casablanca",  # Changes for Ramadan.
    "Pacific/Apia",  # Skipped a day.
]


@kernel
def span_at(spans, first, time):
    return find_span(spans, first, time)


@pytest.mark.parametrize("zone", ZONES)
def test_offsets_are_zoneinfos_at_any_time_and_on_both_sides_of_each_change(zone):
    spans = calendar(zone, ())
    changes = spans["start"][1:-1]
    changes = changes[changes > 30 * YEAR]
    times = np.r_[
        np.random.default_rng(1).uniform(30 * YEAR, 120 * YEAR, 500), changes, changes - 1
    ]
    for time in times:
        expected = datetime.fromtimestamp(time, ZoneInfo(zone)).utcoffset().total_seconds()
        assert spans["utc_offset"][span_at(spans, 0, time)] == expected


def test_quiet_periods_may_overlap_and_straddle_a_change_of_the_clocks():
    quiet = ((MONDAY, MONDAY + 50), (MONDAY + 20, MONDAY + 90), (MONDAY + 200, MONDAY + YEAR / 2))
    before = calendar("America/New_York", ())
    spans = np.concatenate([before, calendar("Europe/Berlin", quiet)], dtype=before.dtype)
    for time in MONDAY + np.r_[-10:300:10, 0 : YEAR : YEAR // 50].astype(float):
        span = spans[span_at(spans, len(before), time)]
        offset = datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).utcoffset()
        assert span["quiet"] == any(start <= time < end for start, end in quiet)
        assert span["utc_offset"] == offset.total_seconds()


def test_the_week_begins_on_monday():
    assert (MONDAY / HOUR + EPOCH_HOUR) % 168 == 0
