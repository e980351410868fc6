"""Long runs against the formulas of queueing theory."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from queuewatch.sim import (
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
)

LONG = 400_000


def assert_mean(values, expected):
    """Within four standard errors, by batch means, which must themselves be under 3%."""
    batches = [batch.mean() for batch in np.array_split(values, 40)]
    error = stats.sem(batches)
    assert error < 0.03 * expected
    assert np.mean(batches) == pytest.approx(expected, abs=4 * error)


def test_mm1_length_is_geometric():
    lengths = simulate(Regime(arrival_rate=0.7), LONG, seed=1).sample(1)
    assert_mean(lengths, 0.7 / 0.3)
    for length in range(5):
        assert_mean(lengths == length, 0.3 * 0.7**length)


def _h2_cdf(x):
    return 1 - 0.5 * np.exp(-0.65 * x) - 0.5 * np.exp(-2.25 * x)


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (Exponential(2), stats.expon(scale=2).cdf),
        (Hyperexponential(), _h2_cdf),
        (Uniform(0.35, 0.65), stats.uniform(0.35, 0.3).cdf),
        (Erlang(0.5, 4), stats.erlang(4, scale=0.125).cdf),
        (Lognormal(math.exp(0.125), math.expm1(0.25) ** 0.5), stats.lognorm(0.5).cdf),
    ],
)
def test_service_times_follow_their_law(law, cdf):
    run = simulate(Regime(arrival_rate=0.2, service=law), LONG, seed=2)
    times = run.departures - run.starts
    assert stats.kstest(times, cdf).pvalue > 0.001
    assert (times.mean(), stats.variation(times)) == pytest.approx((law.mean, law.cv), rel=0.02)


@pytest.mark.parametrize(
    ("law", "cv"),
    [
        (Constant(1), 0),
        (Uniform(0, 2), 3**-0.5),
        (Erlang(1, 4), 0.5),
        (Lognormal(1, 1.2), 1.2),
        (Hyperexponential.balanced(1, 2), 2),
    ],
)
def test_pollaczek_khinchine(law, cv):
    lengths = simulate(Regime(arrival_rate=0.7, service=law), LONG, seed=3).sample(1)
    assert_mean(lengths, 0.7 + 0.7**2 * (1 + cv**2) / (2 * 0.3))


@pytest.mark.parametrize(("rate", "length"), [(0.8, 4.761), (0.6, 1.734)])
def test_the_h2_of_morgan_and_barton(rate, length):
    regime = Regime(arrival_rate=rate, service=Hyperexponential())
    assert_mean(simulate(regime, 2 * LONG, seed=4).sample(1), length)


@pytest.mark.parametrize(("servers", "rate"), [(2, 1.4), (10, 8.0)])
def test_erlang_c(servers, rate):
    load = rate / servers
    all_busy = rate**servers / math.factorial(servers) / (1 - load)
    waits = all_busy / (all_busy + sum(rate**k / math.factorial(k) for k in range(servers)))
    run = simulate(Regime(arrival_rate=rate, servers=servers), LONG / rate, seed=5)
    assert_mean(run.starts > run.arrivals, waits)
    assert_mean(run.sample(0.5), rate + waits * load / (1 - load))


def test_geometric_batches_multiply_the_length():
    run = simulate(Regime(arrival_rate=0.6, batch=3), LONG, seed=6)
    assert_mean(np.unique(run.arrivals, return_counts=True)[1], 3)
    assert_mean(run.sample(1), 3 * 0.6 / 0.4)


def test_shortest_job_first_waits_as_phipps_found():
    def wait(size):
        return 0.8 / (1 - 0.8 * (1 - math.exp(-size) * (1 + size))) ** 2 * math.exp(-size)

    run = simulate(Regime(arrival_rate=0.8, discipline="sjf"), LONG, seed=7)
    assert_mean(run.starts - run.arrivals, integrate.quad(wait, 0, np.inf)[0])


def test_overload_grows_at_the_difference_of_the_rates():
    lengths = simulate(Regime(arrival_rate=2.5, servers=2), 100_000, seed=8).sample(10)
    assert_mean(np.diff(lengths) / 10, 0.5)


def test_jackson_network_with_feedback():
    runs = simulate_network(
        {
            "a": Regime(arrival_rate=0.3, routes={"b": 0.7, "c": 0.3}),
            "b": Regime(arrival_rate=0.1, service=Exponential(1.2), routes={"a": 0.3, "c": 0.5}),
            "c": Regime(routes={"c": 0.25}),
        },
        LONG,
        seed=9,
    )
    routing = np.array([[0, 0.7, 0.3], [0.3, 0, 0.5], [0, 0, 0.25]])
    loads = np.linalg.solve(np.eye(3) - routing.T, [0.3, 0.1, 0]) * [1, 1.2, 1]
    lengths = loads / (1 - loads)
    for run, length in zip(runs.values(), lengths, strict=True):
        assert_mean(run.sample(1), length)
    empty = sum(run.sample(1) for run in runs.values()) == 0
    assert_mean(empty, np.prod(1 - loads))
    stays = np.concatenate([(run.departures - run.entries)[run.exits] for run in runs.values()])
    assert stays.mean() == pytest.approx(lengths.sum() / 0.4, rel=0.02)  # Little's law.


def test_thinning_gives_a_poisson_process_of_the_varying_rate():
    times = simulate(Regime(arrival_rate=Wave(1, 0.9, 50, 1)), 50_000, seed=10).arrivals
    expected = times - 0.9 * 50 / (2 * np.pi) * np.cos(2 * np.pi * times / 50 + 1)
    assert stats.kstest(np.diff(expected), "expon").pvalue > 0.001


def test_a_profile_repeats():
    times = simulate(Regime(arrival_rate=Profile([2, 0, 0.5], 30)), 90_000, seed=11).arrivals
    rates = np.histogram(times % 30, [0, 10, 20, 30])[0] / 30_000
    assert rates == pytest.approx([2, 0, 0.5], rel=0.03)


def test_speed_and_routes_follow_their_waves():
    speed, share = Wave(2, 1, 40), Wave(0.5, 0.4, 100)
    front = Regime(arrival_rate=0.5, service=Constant(1), speed=speed, routes={"back": share})
    run = simulate_network({"front": front, "back": Regime()}, 100_000, seed=12)["front"]
    assert run.departures - run.starts == pytest.approx(1 / speed.at(run.starts))
    assert np.polyfit(share.at(run.departures), ~run.exits, 1) == pytest.approx([1, 0], abs=0.03)


def test_each_regime_settles_at_its_own_length():
    regimes = [
        Regime(arrival_rate=0.6),
        Regime(start=LONG, arrival_rate=0.6, service=Exponential(1.25)),
        Regime(start=2 * LONG, arrival_rate=1, servers=2),
    ]
    lengths = simulate(regimes, 3 * LONG, seed=13).sample(1).reshape(3, -1)
    for part, length in zip(lengths, [1.5, 3, 4 / 3], strict=True):
        assert_mean(part, length)
