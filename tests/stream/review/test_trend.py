import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.review.steps import as_steps
from queuewatch.stream.review.trend import estimate_trend
from tests.growing import MONDAY, OFFICE_DAY

DAYS = np.arange(28 * 24) / 24
WEEK = np.tile(OFFICE_DAY, 28) * np.where(DAYS % 7 < 5, 1, 0.5)


def trend_of(rates, start=MONDAY, zone="UTC"):
    arrived = np.append(0, np.random.default_rng(2).poisson(rates * HOUR).cumsum()).astype(float)
    times = start + HOUR * np.arange(len(arrived))
    return estimate_trend(as_steps(times, 0 * times, {"arrived": arrived}), zone)


@pytest.mark.parametrize("pattern", [1, WEEK], ids=["flat", "weekly"])
def test_growth_by_equal_shares_is_found_with_the_peak_as_of_now(pattern):
    trend = trend_of(10 * pattern * np.exp(0.015 * (DAYS - 28)))
    assert trend.growing
    assert (trend.peak, trend.growth) == pytest.approx((10, 0.015), rel=0.02)
    low, expected, high = trend.reaches(12.5, 0.01)
    assert low < math.log(1.25) / 0.015 * DAY < high
    assert expected == pytest.approx(math.log(1.25) / 0.015 * DAY, rel=0.1)


def test_the_interval_allows_for_growth_by_equal_amounts():
    low, _, high = trend_of(WEEK * (10 + 0.15 * (DAYS - 28))).reaches(12.5, 0.01)
    assert low < 2.5 / 0.15 * DAY < high < 30 * DAY


@pytest.mark.parametrize(
    "factor",
    [
        1,
        np.where(DAYS < 17, 0.7, 1),
        np.where(abs(DAYS - 25.4) < 0.1, 4, 1),
        np.where(DAYS < 2, 0.1, 1),
        np.exp(-0.01 * (DAYS - 28)),
    ],
    ids=["steady", "a jump", "a surge", "a holiday", "shrinking"],
)
def test_what_is_not_growth_moves_neither_the_trend_nor_the_peak(factor):
    trend = trend_of(10 * WEEK * factor)
    assert not trend.growing
    assert trend.peak == pytest.approx(10, rel=0.02)
    assert trend.reaches(20, 0.01)[2] > 365 * DAY


def test_a_weekly_job_is_the_peak():
    assert trend_of(10 * WEEK + 30 * (np.arange(len(DAYS)) % 168 == 123)).peak > 30


def test_the_week_follows_the_local_clock_through_its_change():
    zone = "Europe/Berlin"
    start = datetime(2026, 3, 16, tzinfo=ZoneInfo(zone)).timestamp()
    local = [datetime.fromtimestamp(start + day * DAY + 1, ZoneInfo(zone)).hour for day in DAYS]
    rates = np.where(np.array(local) == 9, 10.0, 1)
    assert trend_of(rates, start, zone).peak == pytest.approx(10, rel=0.02)


def test_a_young_stream_has_a_peak_but_no_trend():
    trend = trend_of(10 * WEEK[: 5 * 24])
    assert trend.peak == pytest.approx(10, rel=0.02)
    assert np.isnan(trend.reaches(20, 0.01)).all()
    assert trend.reaches(5, 0.01) == (0, 0, 0)


def test_the_peak_of_rare_jobs_is_no_lower_than_their_mean_rate():
    assert trend_of(np.full(len(DAYS), 2 / DAY)).peak == pytest.approx(2 / DAY, rel=0.4)
