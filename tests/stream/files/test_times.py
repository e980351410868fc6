from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

T = datetime(2024, 3, 25, 14, 5, 6, tzinfo=UTC).timestamp()


def column(cells, name="time"):
    return f"{name},lag\n" + "".join(f'"{cell}",{n}\n' for n, cell in enumerate(cells))


@pytest.fixture(scope="session")
def times(recording):
    return lambda cells, **options: recording(column(cells), **options).feeds[0].times.tolist()


@pytest.mark.parametrize(
    ("cell", "after"),
    [
        ("2024-03-25T14:05:06", 0),
        ("2024-03-25t14:05:06z", 0),
        ("2024-03-25 14:05:06.25", 0.25),
        ("2024-03-25 14:05:06,250", 0.25),
        ("2024-03-25T14:05:06.500000000Z", 0.5),
        ("2024-03-25T19:35:06+05:30", 0),
        ("2024-03-25T10:05:06.5-04:00", 0.5),
        ("2024-03-25 15:05:06+01", 0),
        ("2024-03-25 15:05:06 +0100 CET", 0),
        ("2024-03-25T15:05:06+01:00[Europe/Berlin]", 0),
        ("2024-03-25 14:05:06 UTC", 0),
        ("2024-03-25 10:05:06 EDT", 0),
        ("2024-3-25 14:5:6", 0),
        ("2024/03/25 14:05", -6),
        ("2024.03.25. 14:05:06", 0),
        ("2024-03-25", -50706),
        ("2024-03-24 24:00", -50706),
        ("25/03/2024 14:05:06", 0),
        ("25.3.2024, 14:05:06", 0),
        ("25-03-2024 14:05:06", 0),
        ("25/03/24 14:05:06", 0),
        ("3/25/2024 2:05:06 PM", 0),
        ("3/25/24, 2:05:06\u202fp.m.", 0),
        ("3/25/2024 12:05:06 AM", -14 * 3600),
        ("3/25/2024 10:05:06 AM -04:00", 0),
        ("25 Mar 2024 14:05:06", 0),
        ("25-MAR-24 14:05:06", 0),
        ("25. März 2024 14:05:06", 0),
        ("March 25th, 2024 at 2:05 pm", -6),
        ("Mar 25, 2024 @ 14:05:06.000", 0),
        ("Mon, 25 Mar 2024 14:05:06 GMT", 0),
        ("Mon Mar 25 14:05:06 UTC 2024", 0),
        ("Mon Mar 25 2024 15:05:06 GMT+0100 (Central European Standard Time)", 0),
        ("25/Mar/2024:07:05:06 -0700", 0),
        ("14:05:06 25/03/2024", 0),
        ("14:05:06 2024-03-25", 0),
        ("2024年3月25日 下午2:05:06", 0),
        ("20240325T140506Z", 0),
        ("20240325140506", 0),
        ("1711375506", 0),
        ("1,711,375,506", 0),
        ("1.711375506E9", 0),
        ("1711375506250", 0.25),
        ("1711375506250000", 0.25),
        ("1711375506123000000", 0.123),
    ],
)
def test_spellings(times, cell, after):
    assert times([cell]) == [T + after]


@given(
    st.lists(st.integers(10**8, 3 * 10**9), min_size=1, max_size=5, unique=True),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S%z", None),
            ("%d.%m.%Y %H:%M:%S %z", None),
            ("%m/%d/%y %I:%M:%S %p %z", "mdy"),
            ("%a, %d %B %Y %H:%M:%S %z", None),
        ]
    ),
    st.sampled_from(["UTC", "America/St_Johns", "Asia/Kathmandu"]),
)
def test_what_python_writes_is_read_back(times, seconds, spelling, zone):
    pattern, order = spelling
    cells = [f"{datetime.fromtimestamp(second, ZoneInfo(zone)):{pattern}}" for second in seconds]
    assert times(cells, date_order=order) == sorted(seconds)


def test_spellings_may_differ_from_row_to_row(times):
    cells = ["2024-03-25T14:05:06Z", "2024-03-25T14:05:07.5Z", "2024-03-25T15:05:08+01:00"]
    assert times([*cells, "25 Mar 2024 14:05:09"]) == [T, T + 1.5, T + 2, T + 3]
    assert times([1711375506, 1711375507, 1711375508000]) == [T, T + 1, T + 2]


def test_day_or_month_first(times, refusal):
    doubtful = ["01/02/2024 00:00", "02/02/2024 00:00"]
    assert "line 2: '01/02/2024 00:00'" in refusal(column(doubtful))
    assert "--date-order" in refusal(column(doubtful))
    assert np.diff(times(doubtful, date_order="dmy")) == 86_400
    assert np.diff(times(doubtful, date_order="mdy")) == 31 * 86_400
    assert times([*doubtful, "13/02/2024"])[:2] == times(doubtful, date_order="dmy")
    assert "--date-order" in refusal(column(["24/03/25", "24/03/26"]))
    assert "--date-order" in refusal(column(["13/02/2024", "14/02/2024"]), date_order="mdy")


def test_a_stated_pattern(times, refusal):
    cells = ["2024|085|14h05"]
    assert "--time-format" in refusal(column(cells))
    assert times(cells, time_format="%Y|%j|%Hh%M") == [T - 6]
    assert "--time-format" in refusal(column(cells), time_format="%Q")


def test_an_abbreviation_of_several_zones(times, refusal):
    cells = ["2024-03-25 22:05:06 CST"]
    assert "--timezone" in refusal(column(cells))
    assert times(cells, timezone="Asia/Shanghai") == [T]


def test_small_numbers_are_seconds_unless_told(times, notes):
    assert times([0, 0.25]) == [0, 0.25]
    assert times([0, 250], time_unit="ms") == [0, 0.25]
    assert times([0, 1.5], time_unit="h") == [0, 5_400]
    assert times(["0ms", "250ms"]) == [0, 0.25]
    assert times(["23:00:00", "25:00:00"]) == [82_800, 90_000]
    assert "--time-unit excel" in notes(column([45376.5, 45376.75]))
    assert times([45376.586875], time_unit="excel") == [T]
    assert times([20240325]) == [20240325]


def test_eight_digits_under_the_name_date(samples):
    assert samples(column([20240325], "date")) == {"lag": [(T - 50706, 0)]}


def test_times_of_day_pass_midnight(times):
    assert times(["23:59", "00:00", "00:01"]) == [86_340, 86_400, 86_460]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_year_of_local_times(samples, zone, newest_first):
    seconds = range(1_704_067_200, 1_735_689_600, 1_800)
    rows = [
        f"{datetime.fromtimestamp(second, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S},{queue},{second}"
        for second in seconds
        for queue in "ab"
    ]
    content = "time,queue,true\n" + "\n".join(rows[::-1] if newest_first else rows)
    expected = [(second, second) for second in seconds]
    assert samples(content, timezone=zone) == {"a": expected, "b": expected}


def test_the_repeated_hour_in_hourly_or_sorted_rows(times):
    def steps(*clocks):
        cells = [f"2024-10-27 {clock}" for clock in clocks]
        return set(np.diff(times(cells, timezone="Europe/Berlin")))

    assert steps("01:00", "02:00", "02:00", "03:00") == {3_600}
    assert steps("01:30", "02:00", "02:00", "02:30", "02:30", "03:00") == {1_800}
    assert steps("02:30", "03:00", "03:30") == {1_800}


def test_clock_changes_that_do_not_fit_the_zone_are_noted(notes):
    assert "--timezone" in notes(column(["2024-10-27 02:00", "2024-10-27 02:00"]))
    spring = column(["2024-03-31 01:30", "2024-03-31 02:30", "2024-03-31 03:30"])
    assert "clocks skip" in notes(spring, timezone="Europe/Berlin")


def test_a_header_that_says_utc_beats_the_option(samples):
    content = column(["2024-03-25 14:05:06"], "Time (UTC)")
    assert samples(content, timezone="Asia/Tokyo") == {"lag": [(T, 0)]}


def test_a_stated_zone_beats_the_option(times):
    assert times(["2024-03-25T14:05:06Z", "2024-03-25 23:05:07"], timezone="Asia/Tokyo") == [
        T,
        T + 1,
    ]


@pytest.mark.parametrize("absurd", [0, -1e18, 1e300, 99_999_999_999, T + 365 * 86_400])
def test_an_absurd_time_is_left_out_and_noted(recording, absurd):
    good = (T + 60 * np.arange(50)).tolist()
    found = recording(column([*good[:20], absurd, *good[20:]]))
    assert found.feeds[0].times.tolist() == good
    assert "1 sample with a time far from all the others" in "".join(found.notes)


def test_a_long_gap_between_real_periods_is_kept(times):
    good = [*range(50), *range(10**7, 10**7 + 20)]
    assert times(good) == good
