import numpy as np
import pytest

from queuewatch.sim import Constant, Exponential, Regime, simulate
from queuewatch.sim.production.model import Queue
from queuewatch.sim.production.shapes import SHAPES
from queuewatch.stream.durations import DAY
from queuewatch.stream.files import ReadOptions, read
from queuewatch.stream.review.steps import as_steps
from queuewatch.stream.review.waits import estimate_waits
from tests.growing import as_feed


def waits_of(feed, since=-np.inf):
    return estimate_waits(as_steps(feed.times, feed.values, feed.flows), since)


def late_share(waits, limit):
    late, jobs = waits.late(limit)
    return late.sum() / jobs


@pytest.mark.parametrize(
    ("rate", "servers", "service", "overtakes"),
    [
        (0.085, 1, Exponential(10), False),
        (0.33, 4, Exponential(10), True),
        (0.25, 20, Exponential(60), True),
        (0.25, 20, Constant(60), None),
    ],
)
def test_percentiles_are_those_of_the_simulated_jobs(rate, servers, service, overtakes):
    run = simulate([Regime(arrival_rate=rate, servers=servers, service=service)], 3 * DAY, seed=7)
    waits, shares = waits_of(as_feed(run, 10)), (50, 95, 99)
    true = np.percentile(run.departures - run.arrivals, shares)
    np.testing.assert_allclose(np.percentile(waits.waits, shares), true, rtol=0.1)
    assert overtakes is None or ("overtaking" in waits.describe()) == overtakes


def test_waits_are_over_jobs_and_not_over_samples():
    """A batch is half of the jobs, and waits during a twentieth of the samples."""
    usual = {"arrival_rate": 0.1, "service": Constant(0.5)}
    run = simulate([Regime(**usual), Regime(start=5e4, backlog=10_000, **usual)], 1e5, seed=1)
    true = np.mean(run.departures - run.arrivals > 300)
    assert true > 0.4
    assert late_share(waits_of(as_feed(run, 30, start=0)), 300) == pytest.approx(true, rel=0.02)
    assert late_share(waits_of(as_feed(run, 30, start=0), since=6e4), 300) == 0


def test_jobs_that_still_wait_are_late_and_the_newest_are_not_yet_judged():
    usual = {"arrival_rate": 1, "service": Constant(0.1)}
    run = simulate([Regime(**usual), Regime(start=3000, servers=0, **usual)], 5000, seed=1)
    assert late_share(waits_of(as_feed(run, 10)), 1000) == pytest.approx(1000 / 4000, rel=0.1)


def test_a_lost_job_is_never_within_the_limit():
    times = np.arange(1000.0)
    waits = estimate_waits(as_steps(times, 0 * times, {"arrived": 10 * times, "lost": times}))
    assert late_share(waits, 60) == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("shape", "median"), [("standing floor", 4), ("delayed jobs", 600)])
def test_jobs_that_never_leave_are_told_from_jobs_that_all_wait(shape, median):
    run = Queue(SHAPES[shape], 2, seed=3).run()
    waits = estimate_waits(as_steps(run.time, run.length, {"arrived": run.arrived}))
    assert np.median(waits.waits) == pytest.approx(median, abs=10)
    assert waits.standing == pytest.approx(SHAPES[shape].floor, abs=20)


def test_the_share_of_late_calls_in_a_real_call_centre(real_data):
    path = real_data / "call-centre" / "january-calls.csv"
    came, left = np.loadtxt(path, "datetime64[s]", delimiter=",", skiprows=1).T
    waits = waits_of(read(path, ReadOptions(interval=60)).feeds[0])
    for limit in (60, 120, 300, 600):
        true = np.mean((left - came).astype(float) > limit)
        assert late_share(waits, limit) == pytest.approx(true, rel=0.2)
