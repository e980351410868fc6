"""Ciw is an independent simulator. Given the same jobs, it must agree job for job."""

import ciw
import numpy as np
import pytest

from queuewatch.sim import (
    ArrivalTrace,
    Constant,
    Erlang,
    Lognormal,
    Regime,
    Uniform,
    simulate,
    simulate_network,
)


class Sized(ciw.dists.Distribution):
    def __init__(self, sizes):
        self.sizes = sizes

    def sample(self, t=None, ind=None):
        return float(self.sizes[ind.id_number - 1])


class Gaps(ciw.dists.Distribution):
    """Ciw's own `Sequential` cannot be copied from Python 3.14 on."""

    def __init__(self, gaps):
        self.left = gaps.tolist()[::-1]

    def sample(self, t=None, ind=None):
        return self.left.pop() if self.left else 1e9


def ciw_records(duration, **network):
    ciw.seed(1)
    simulation = ciw.Simulation(ciw.create_network(**network))
    simulation.simulate_until_max_time(duration)
    return simulation.get_all_records()


@pytest.mark.parametrize("discipline", ["fifo", "sjf"])
@pytest.mark.parametrize("servers", [1, 3])
def test_a_tandem_gives_the_same_departures(servers, discipline):
    random = np.random.default_rng(servers)
    gaps, sizes = random.exponential(1, 800), random.exponential(0.9, 800)

    def shortest(waiting, t):
        return min(waiting, key=lambda job: sizes[job.id_number - 1])

    records = ciw_records(
        5000,
        arrival_distributions=[Gaps(gaps), None],
        service_distributions=[Sized(sizes * servers), Sized(sizes * 0.7)],
        number_of_servers=[servers, 1],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        service_disciplines=[shortest if discipline == "sjf" else ciw.disciplines.FIFO] * 2,
    )
    first = Regime(
        trace=ArrivalTrace(gaps.cumsum(), sizes),
        service=Constant(servers),
        servers=servers,
        discipline=discipline,
        routes={"second": 1},
    )
    second = Regime(service=Constant(0.7), discipline=discipline)
    runs = simulate_network({"first": first, "second": second}, 5000)
    for node, run in enumerate(runs.values(), start=1):
        theirs = sorted((r.arrival_date, r.exit_date) for r in records if r.node == node)
        np.testing.assert_allclose(np.column_stack([run.arrivals, run.departures]), theirs)


def test_lindleys_recursion_gives_the_same_departures():
    run = simulate(Regime(arrival_rate=0.9, service=Lognormal(1, 2)), 1000, seed=2)
    records = ciw_records(
        1e5,
        arrival_distributions=[Gaps(np.diff(run.arrivals, prepend=0))],
        service_distributions=[Sized(run.departures - run.starts)],
        number_of_servers=[1],
    )
    np.testing.assert_allclose(run.departures, sorted(r.exit_date for r in records))


def test_a_network_that_no_formula_covers_has_the_same_mean_stays():
    records = ciw_records(
        20_000,
        arrival_distributions=[ciw.dists.Exponential(0.7), None],
        service_distributions=[ciw.dists.Erlang(3, 3), ciw.dists.Uniform(0.2, 1.4)],
        number_of_servers=[2, 1],
        routing=[[0.0, 0.6], [0.4, 0.1]],
    )
    front = Regime(arrival_rate=0.7, service=Erlang(1, 3), servers=2, routes={"back": 0.6})
    back = Regime(service=Uniform(0.2, 1.4), routes={"front": 0.4, "back": 0.1})
    runs = simulate_network({"front": front, "back": back}, 200_000, seed=3)
    for node, run in enumerate(runs.values(), start=1):
        theirs = [r.exit_date - r.arrival_date for r in records if r.node == node]
        assert np.mean(run.departures - run.arrivals) == pytest.approx(np.mean(theirs), rel=0.05)
        assert len(run.arrivals) / 10 == pytest.approx(len(theirs), rel=0.05)
