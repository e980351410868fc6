"""The steady baseline's regression and residuals, against numpy and queueing theory."""

import numpy as np
import pytest

from queuewatch.detectors.baselines.steady import (
    _CAPS,
    STEADY,
    fit_steady,
    learn_steady,
    resolves_events,
    steady_residuals,
)
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.statistics import (
    BATCH_MEAN,
    COUPLING,
    PACE,
    SERVICE,
    WAFM,
    WINDOW,
    add_directions,
    fit_coupling,
    learn_coupling,
)
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.sim import Exponential, Regime, simulate
from queuewatch.stream.watch.ring import RING, measure
from queuewatch.stream.watch.sizing import PLAN
from tests.stream.feeds import wander

SIZE = 32


@kernel
def _fit(baseline, ring, plan, spectrum, window, values, residuals):
    for learning in (True, False):
        for w in range(len(residuals)):
            for i in range(SIZE):
                ring.level[i] = values[w * SIZE + i]
                ring.step[i] = values[w * SIZE + i + 1] - ring.level[i]
            measure(ring, 0, plan, spectrum, window)
            if learning:
                learn_steady(baseline, ring, 0, SIZE, window, np.inf)
            else:
                steady_residuals(baseline, ring.level, 0, SIZE, window)
                residuals[w, 0], residuals[w, 1] = (
                    window.residual[BATCH_MEAN],
                    window.residual[WAFM],
                )
        fit_steady(baseline, SIZE)
    return resolves_events(baseline)


def fit(values):
    """The baseline of a feed, whether it resolves events, and its level's and waFm's residuals."""
    baseline, ring, plan, spectrum, window = (
        np.zeros(1, kind)[0] for kind in (STEADY, RING, PLAN, SPECTRUM, WINDOW)
    )
    baseline["floor"], baseline["unit"] = values.min(), 1
    plan["window"], plan["traffic_band"], plan["slow_band"] = SIZE, (0, 1), (0, 0.5)
    residuals = np.empty(((len(values) - 1) // SIZE, 2))
    resolved = _fit(baseline, ring, plan, spectrum, window, values, residuals)
    return baseline, resolved, *residuals.T


def queue(servers=1, interval=0.25, windows=5_000):
    regime = Regime(arrival_rate=0.7 * servers, service=Exponential(mean=1), servers=servers)
    run = simulate([regime], duration=(windows * SIZE + 2) * interval, seed=1)
    return run, run.sample(interval)[: windows * SIZE + 1]


def test_the_fit_is_the_best_least_squares_line_over_the_caps():
    _, values = queue()
    baseline, _, residuals, _ = fit(values)
    steps, heights = np.diff(values), [np.minimum(values[:-1], cap) for cap in _CAPS]
    best = np.argmin([np.corrcoef(height, steps)[0, 1] for height in heights])
    line = np.polynomial.Polynomial.fit(heights[best], steps, 1).convert()
    assert baseline["cap"] == best
    assert baseline["pull"] == pytest.approx(-line.coef[1], rel=1e-3)
    expected = (steps - line(heights[best])).reshape(-1, SIZE).mean(axis=1)
    np.testing.assert_allclose(residuals, expected, atol=1e-3)


@pytest.mark.parametrize("servers", [1, 3])
def test_the_cap_is_the_number_of_servers_and_the_pull_their_rate(servers):
    baseline, resolved, _, _ = fit(queue(servers, interval=0.02, windows=20_000)[1])
    assert _CAPS[baseline["cap"]] == servers
    assert baseline["pull"] == pytest.approx(0.02, rel=0.06)
    assert resolved


@pytest.mark.parametrize("memory", [0, 0.5, 0.95])
def test_an_autoregression_gets_its_own_coefficient(memory):
    baseline, resolved, _, _ = fit(100 + 10 * wander(np.random.default_rng(1), 100_001, memory))
    assert baseline["pull"] == pytest.approx(1 - memory, rel=0.05)
    assert not resolved


def test_residuals_have_lost_the_memory_of_the_queue():
    def lagged(series):
        return np.corrcoef(series[1:], series[:-1])[0, 1]

    _, values = queue()
    _, _, level, traffic = fit(values)
    assert lagged(values[1:].reshape(-1, SIZE).mean(axis=1)) > 0.5
    assert max(abs(lagged(level)), abs(lagged(traffic))) < 0.15


def test_the_residual_of_wafm_counts_arrivals():
    run, values = queue()
    _, _, _, traffic = fit(values)
    arrivals, _ = np.histogram(run.arrivals, np.arange(len(traffic) + 1) * SIZE * 0.25)
    assert np.corrcoef(traffic, arrivals)[0, 1] > 0.75


@kernel
def _couple(coupling, windows):
    for i in range(len(windows)):
        learn_coupling(coupling, windows[i], 1 / (i + 1))
    fit_coupling(coupling)
    for i in range(len(windows)):
        add_directions(coupling, windows[i])


def test_service_and_pace_have_the_other_statistic_regressed_out():
    windows = np.zeros(5_000, WINDOW)
    residuals = windows["residual"]
    pairs = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 7], [7, 100]], 5_000)
    residuals[:, [WAFM, BATCH_MEAN]] = pairs
    _couple(np.zeros(1, COUPLING)[0], windows)
    correlation = np.corrcoef(residuals[:, : max(SERVICE, PACE) + 1].T)
    assert correlation[[SERVICE, PACE], [WAFM, BATCH_MEAN]] == pytest.approx(0, abs=0.05)
    assert correlation[[SERVICE, PACE], [BATCH_MEAN, WAFM]] == pytest.approx(0.51**0.5, abs=0.05)
