"""What counters and the trail of counts say, against the jobs that really came."""

from math import nan

import numpy as np
import pytest

from queuewatch.detectors.flows.counters import COUNTER, read_counter
from queuewatch.detectors.flows.trail import (
    TRAIL,
    entry_since,
    extend_trail,
    oldest_age,
    rate_between,
)
from tests.detectors.records import blank


@pytest.mark.parametrize(
    ("readings", "jobs"),
    [
        ([100, 110, 110, 125], [nan, 10, 0, 15]),
        ([100, 110, 3, 13, 23], [nan, 10, nan, 10, 10]),
        ([100, 110, 0, 130, 140], [nan, 10, nan, nan, 10]),
        ([100, 110, 108, 130, 140], [nan, 10, nan, nan, 10]),
        ([100, nan, nan, 130, 140], [nan, nan, nan, 10, 10]),
        ([100, -1, 120], [nan, nan, 10]),
    ],
    ids=["plain", "reset", "glitch", "step back", "missing", "negative"],
)
def test_a_counter_gives_the_jobs_between_readings_or_says_that_it_cannot(readings, jobs):
    counter = blank(COUNTER)
    found = [read_counter(counter, 5.0 * at, each, nan, 5.0) for at, each in enumerate(readings)]
    np.testing.assert_allclose(found, jobs)


def test_a_rate_stands_in_for_a_counter():
    assert read_counter(blank(COUNTER), 0.0, nan, 2.5, 4.0) == 10


@pytest.mark.parametrize("swing", [0, 0.8])
def test_the_thinned_trail_dates_any_job_within_a_twentieth_of_its_age(swing):
    times = np.arange(3_000.0)
    arrivals = np.random.default_rng(1).poisson(200 * (1 + swing * np.sin(times / 300)))
    trail = blank(TRAIL)
    for time, jobs in zip(times, arrivals, strict=True):
        extend_trail(trail, time, jobs, 0.0, 0.0)
    for age in (1, 3, 10, 60, 400, 1_500, 2_900):
        assert oldest_age(trail, times[-1], arrivals[-age:].sum()) == pytest.approx(age, rel=0.05)
    for span in (10, 100):
        true = arrivals[-span:].mean()
        ends = entry_since(trail, times[-1] - span), trail.count - 1
        assert rate_between(trail, trail.arrived, *ends) == pytest.approx(true, rel=0.05)
