"""The noise that the charts learn, and the limits that follow, against theory."""

import numpy as np
import pytest
from scipy.signal import lfilter

from queuewatch.detectors.charts.budget import BUDGET
from queuewatch.detectors.charts.charts import CHARTS, DOWN, UP, WEIGHTS, advance_charts
from queuewatch.detectors.charts.limits import NOISE, learn_noise, set_limits
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.statistics import CHARTED

TEXTBOOK = 3.5
WHITE = TEXTBOOK * np.sqrt(WEIGHTS / (2 - WEIGHTS))


@kernel
def _learn(noise, charts, budget, residuals, seasonal):
    for i in range(len(residuals)):
        advance_charts(charts, residuals[i])
        learn_noise(noise, charts, residuals[i], np.inf)
    set_limits(charts, noise, budget, seasonal)


def learn(series, seasonal=False):
    """The noise, the charts and the first statistic's limits, by side and rung."""
    noise, charts, budget = (np.zeros(1, kind)[0] for kind in (NOISE, CHARTS, BUDGET))
    budget["ewma"], budget["cusum"] = TEXTBOOK, 10
    _learn(noise, charts, budget, np.repeat(series[:, None], CHARTED, axis=1), seasonal)
    with np.errstate(divide="ignore"):
        return noise, charts, 1 / charts["per_limit"][:, 0]


def normal(size, seed=1):
    return np.random.default_rng(seed).normal(size=size)


def test_the_moments_are_plain_means():
    series = np.random.default_rng(1).gamma(2, size=500) - 2
    noise, _, _ = learn(series)
    power = [np.mean(lfilter([w], [1, w - 1], series) ** 2) for w in WEIGHTS]
    white = [np.cumsum((w * (1 - w) ** np.arange(500)) ** 2).mean() for w in WEIGHTS]
    sides = np.maximum([series, -series], 0)
    np.testing.assert_allclose(noise["power"][0], power)
    np.testing.assert_allclose(noise["white_power"], white)
    np.testing.assert_allclose(noise["square"][:, 0], (sides**2).mean(axis=1))
    np.testing.assert_allclose(noise["cube"][:, 0], (sides**3).mean(axis=1))


@pytest.mark.parametrize("sigma", [1e-6, 1, 1e9])
def test_white_normal_noise_gets_the_textbook_limits(sigma):
    _, charts, limits = learn(sigma * normal(200_000))
    np.testing.assert_allclose(limits, sigma * np.array([WHITE, WHITE]), rtol=0.05)
    assert charts["sigma"][0] == pytest.approx(sigma, rel=0.03)
    assert 1 / charts["per_cusum_limit"][UP, 0] == pytest.approx(10 * sigma, rel=0.05)


@pytest.mark.parametrize("memory", [0.5, 0.9])
def test_memory_widens_each_rung_to_its_own_deviation(memory):
    series = lfilter([np.sqrt(1 - memory**2)], [1, -memory], normal(200_000))
    kept = (1 - WEIGHTS) * memory
    theory = WHITE * np.sqrt((1 + kept) / (1 - kept))
    # Those of a steady feed get an allowance on top, for a rare event that lasts.
    np.testing.assert_allclose(learn(series, seasonal=True)[2], [theory, theory], rtol=0.05)
    assert (learn(series)[2] > 0.95 * theory).all()


def test_limits_start_wide_and_tighten():
    widths = [
        np.median([learn(normal(windows, seed))[2][UP, 0] for seed in range(50)])
        for windows in (3, 12, 100, 5_000)
    ]
    assert widths == sorted(widths, reverse=True)
    assert widths[1] > 1.3 * TEXTBOOK


def test_a_heavy_tail_pushes_out_the_limit_on_its_own_side():
    series = (np.random.default_rng(1).gamma(4, size=1_000_000) - 4) / 2
    _, _, limits = learn(series[:100_000])
    assert limits[DOWN, 0] < TEXTBOOK < limits[UP, 0]
    # The normal tail beyond the textbook limit is 2.3e-4, and this law's is 4.9e-3.
    assert 5e-5 < np.mean(series > limits[UP, 0]) < 2 * 2.3e-4


def test_a_statistic_that_never_moves_has_no_chart():
    _, charts, limits = learn(np.zeros(100))
    assert np.isinf(limits).all()
    assert not charts["per_cusum_limit"].any()
