import numpy as np
import pytest

from queuewatch.sim import Exponential, Regime, simulate
from queuewatch.sim.production.model import Fault, Queue
from queuewatch.sim.production.shapes import SHAPES
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.review.capacity import estimate_capacity
from queuewatch.stream.review.steps import as_steps
from tests.growing import as_feed


def capacity_of(changes, duration, interval=15, counted=False, **usual):
    """Each change is a time and what differs from then on. A consumer does a job a second."""
    usual = {"arrival_rate": 2, "servers": 4, "service": Exponential(1)} | usual
    regimes = [Regime(**usual | change, start=at) for at, change in {0: {}, **changes}.items()]
    feed = as_feed(simulate(regimes, duration, seed=5), interval, start=0)
    if counted:
        current = np.searchsorted([regime.start for regime in regimes], feed.times, "right") - 1
        feed.flows["consumers"] = np.array([float(each.servers) for each in regimes])[current]
    return estimate_capacity(as_steps(feed.times, feed.values, feed.flows))


@pytest.mark.parametrize(
    "changes",
    [
        {HOUR: {"backlog": 2000}},
        {HOUR: {"servers": 0}, HOUR + 600: {}},
        {HOUR: {"service": Exponential(3)}, 2 * HOUR: {}},
        {HOUR: {"arrival_rate": 5}},
    ],
    ids=["batch", "outage", "slow for an hour", "overloaded"],
)
def test_a_backlog_shows_the_capacity_whatever_caused_it(changes):
    found = capacity_of(changes, 3 * HOUR)
    assert not found.is_lower_bound
    assert found.rate == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize(
    "usual", [{}, {"servers": 100, "service": Exponential(25)}], ids=["quick", "long jobs"]
)
@pytest.mark.parametrize("changes", [{}, {2 * HOUR: {"servers": 0}}], ids=["calm", "stopped"])
def test_without_a_backlog_that_is_served_it_is_a_lower_bound(changes, usual):
    found = capacity_of(changes, 3 * HOUR, **usual)
    assert found.is_lower_bound
    assert 1.8 < found.rate < 4


def test_counted_consumers_give_the_capacity_of_each_and_of_those_there_are_now():
    found = capacity_of(
        {HOUR: {"backlog": 3000}, 2 * HOUR: {"servers": 10}}, 3 * HOUR, counted=True
    )
    assert (found.consumers, found.is_lower_bound) == (10, False)
    assert (found.each, found.rate) == pytest.approx((1, 10), rel=0.05)


def test_a_pool_that_scales_may_have_more_than_its_most():
    changes = {hour * HOUR: {"servers": 3 + hour % 3, "backlog": 500} for hour in range(1, 12)}
    found = capacity_of(changes, 12 * HOUR, counted=True)
    assert (found.consumers, found.is_lower_bound) == (5, True)
    assert found.each == pytest.approx(1, rel=0.05)


def test_a_capacity_that_has_since_been_outdone_is_dropped():
    changes = {HOUR: {"backlog": 3000}, 2 * HOUR: {"servers": 10, "arrival_rate": 4.4}}
    found = capacity_of(changes, 8 * HOUR)
    assert found.is_lower_bound
    assert found.rate > 4.2


def test_the_latest_days_count():
    slow = {"arrival_rate": 0.02, "service": Exponential(10)}
    changes = {day * DAY: {"backlog": 2000, "servers": 4 - 2 * (day > 3)} for day in range(1, 8)}
    assert capacity_of(changes, 8 * DAY, 60, **slow).rate == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("name", SHAPES)
def test_it_is_right_or_a_true_bound_on_every_kind_of_queue(name):
    shape, queue = SHAPES[name], Queue(SHAPES[name], 3, seed=11)
    for fault in (None, Fault("consumers_stopped", DAY + 10 * HOUR, 2 * HOUR)):
        run = queue.run(fault)
        found = estimate_capacity(as_steps(run.time, run.length, {"completed": run.completed}))
        ratio = found.rate / (shape.rate * shape.headroom)
        assert (found.is_lower_bound and not fault and ratio <= 1) or abs(ratio - 1) < 0.1
