"""Small runs whose outcome can be worked out by hand, and what holds for every run."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.detectors.errors import InputError
from queuewatch.sim import (
    ArrivalTrace,
    Constant,
    Erlang,
    Exponential,
    Hyperexponential,
    Lognormal,
    Profile,
    Regime,
    Uniform,
    Wave,
    simulate,
    simulate_network,
    simulator,
)

LAWS = [Exponential(), Hyperexponential(), Constant(), Uniform(0, 2), Erlang(), Lognormal()]


def schedules(**fields):
    regime = st.builds(
        Regime,
        arrival_rate=st.sampled_from([0, 0.5, 3, Wave(1, 1, 7), Profile([0, 2], 5)]),
        service=st.sampled_from(LAWS),
        batch=st.sampled_from([1, 2.5]),
        speed=st.sampled_from([1, 2, Wave(1, 0.5, 9)]),
        backlog=st.integers(0, 3),
        **fields,
    )
    return st.lists(regime, min_size=1, max_size=4).map(
        lambda regimes: [replace(each, start=20 * i) for i, each in enumerate(regimes)]
    )


@given(schedules(), st.integers(0, 99))
def test_the_shortcut_equals_the_event_loop(regimes, seed):
    alone = simulate(regimes, 70, seed)
    among = simulate_network({"queue": regimes, "idle": Regime()}, 70, seed)["queue"]
    for column in ("arrivals", "starts", "departures", "entries", "exits"):
        np.testing.assert_array_equal(getattr(alone, column), getattr(among, column))


@given(
    schedules(servers=st.integers(0, 3), discipline=st.sampled_from(["fifo", "sjf"])),
    st.integers(0, 99),
)
def test_no_server_idles_while_a_job_waits_and_none_is_invented(regimes, seed):
    run = simulate(regimes, 80, seed)
    assert np.all(np.diff(run.arrivals) >= 0)
    assert np.all((run.arrivals <= run.starts) & (run.starts <= run.departures))
    times = np.arange(0, 80, 0.25)
    present = ((run.arrivals <= times[:, None]) & (times[:, None] < run.departures)).sum(axis=1)
    np.testing.assert_array_equal(run.sample(0.25), present)

    def servers_and_busy(at):
        current = np.minimum(at // 20, len(regimes) - 1).astype(int)
        busy = ((run.starts <= at[:, None]) & (at[:, None] < run.departures)).sum(axis=1)
        return np.array([regime.servers for regime in regimes])[current], busy

    servers, busy = servers_and_busy(times)
    assert np.all(busy >= np.minimum(present, servers))
    servers, busy = servers_and_busy(run.starts[run.starts < math.inf])
    assert np.all(busy <= servers)


def test_waiting_jobs_are_carried_over_and_served_by_the_new_regime():
    regimes = [Regime(backlog=4, service=Constant(2)), Regime(start=3, service=Constant(1))]
    run = simulate(regimes, 8)
    assert run.departures.tolist() == [2, 4, 5, 6]
    assert run.sample(1).tolist() == [4, 4, 3, 3, 2, 1, 0, 0]
    assert run.switches == (3,)


def test_an_outage_holds_jobs_until_servers_return():
    regimes = [Regime(backlog=3, servers=0), Regime(start=5, servers=2, service=Constant(1))]
    assert simulate(regimes, 10).departures.tolist() == [6, 6, 7]
    cut_short = simulate(regimes, 4)
    assert cut_short.switches == ()
    assert cut_short.departures.tolist() == [math.inf] * 3
    assert cut_short.sample(1).tolist() == [3] * 4


def test_a_change_of_discipline_reorders_the_line():
    trace = ArrivalTrace([0, 0, 0, 0], sizes=[2, 3, 2, 1])
    regimes = [
        Regime(trace=trace, service=Constant(1)),
        Regime(start=1, service=Constant(1), discipline="sjf"),
        Regime(start=2.5, service=Constant(1)),
    ]
    assert simulate(regimes, 10).departures.tolist() == [2, 6, 8, 3]


def test_a_trace_plays_from_its_regimes_start_across_switches_until_the_next_trace():
    trace = ArrivalTrace([7, 0, 1, 12], sizes=[1, 4, 2, 1])
    regimes = [
        Regime(),
        Regime(start=10, trace=trace, service=Constant(0.5)),
        Regime(start=15, service=Constant(2)),
        Regime(start=20, trace=ArrivalTrace([3, 11]), service=Constant(1)),
    ]
    run = simulate(regimes, 30)
    assert run.arrivals.tolist() == [10, 11, 17, 23]
    assert run.departures.tolist() == [12, 13, 19, 24]


def test_assembly_waits_for_the_last_part():
    def source(*times):
        return Regime(trace=ArrivalTrace(times), service=Constant(0), routes={"bench": 1})

    bench = Regime(parts={"frames": 1, "wheels": 2}, service=Constant(1))
    stations = {"frames": source(1, 9, 20), "wheels": source(2, 3, 4, 5, 6), "bench": bench}
    run = simulate_network(stations, 30)["bench"]
    assert run.arrivals.tolist() == run.entries.tolist() == [3, 9]
    assert run.departures.tolist() == [4, 10]


def test_a_closed_loop_keeps_its_jobs_and_ends():
    ring = {"a": Regime(backlog=5, routes={"b": 1}), "b": Regime(routes={"a": 1})}
    runs = simulate_network(ring, 200, seed=1)
    assert set(runs["a"].sample(1) + runs["b"].sample(1)) == {5}


def test_a_loop_that_takes_no_time_is_refused(monkeypatch):
    monkeypatch.setattr(simulator, "MAX_VISITS", 1000)
    with pytest.raises(InputError, match="no way out"):
        simulate(Regime(backlog=1, service=Constant(0), routes={"queue": 1}), 1)


def test_the_seed_settles_the_run_and_service_leaves_arrivals_alone():
    first, again, other = (simulate(Regime(arrival_rate=0.5), 100, seed) for seed in (1, 1, 2))
    assert first.departures.tolist() == again.departures.tolist() != other.departures.tolist()
    slower = simulate(Regime(arrival_rate=0.5, service=Erlang(3), servers=2), 100, 1)
    assert slower.arrivals.tolist() == first.arrivals.tolist()


@pytest.mark.parametrize(
    ("duration", "interval", "count"), [(0.07, 0.01, 7), (1, 0.3, 4), (1, 5, 1)]
)
def test_samples_stop_short_of_the_duration(duration, interval, count):
    assert simulate(Regime(), duration).sample(interval).tolist() == [0] * count


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Regime(arrival_rate=-1), "arrival_rate must be at least 0"),
        (lambda: Regime(arrival_rate=math.nan), "arrival_rate must be a number"),
        (lambda: Regime(servers=1.5), "servers must be a whole number"),
        (lambda: Regime(service=1), "service must be a law"),
        (lambda: Regime(discipline="lifo"), "'fifo' or 'sjf'"),
        (lambda: Regime(speed=Wave(1, 1, 5)), "lowest speed must be above 0"),
        (lambda: Regime(routes={"a": Wave(0.5, 0.2, 9), "b": 0.4}), "add up to 1.1"),
        (lambda: Wave(1, 2, 5), "amplitude must be a number no larger than 1"),
        (lambda: Exponential(0), "mean must be above 0"),
        (lambda: Uniform(2, 1), "high must be at least 2"),
        (lambda: Hyperexponential.balanced(1, 0.5), "cv must be at least 1"),
        (lambda: ArrivalTrace([1, 2], [1, math.nan]), "sizes must be"),
        (lambda: ArrivalTrace([1, 2], [1]), "2 times but 1 sizes"),
        (lambda: simulate([], 10), "must start at 0"),
        (lambda: simulate([Regime(), Regime()], 10), "must start after"),
        (lambda: simulate(Regime(routes={"b": 1}), 10), "no station 'b'"),
        (lambda: simulate(Regime(parts={"queue": 1}), 10), "no route to it"),
        (lambda: simulate(Regime(), math.inf), "duration must be"),
        (lambda: simulate(Regime(), 10, seed=-1), "seed must be"),
        (lambda: simulate(Regime(arrival_rate=1e6), 1e6), r"1e\+12 jobs"),
        (lambda: simulate(Regime(), 1e6).sample(1e-6), r"1e\+12 samples"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
