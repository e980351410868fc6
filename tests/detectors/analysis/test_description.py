import numpy as np
import pytest
from scipy import signal

from queuewatch.detectors.analysis.description import spectrum
from queuewatch.detectors.errors import InputError

WINDOWS = {"bartlett": "bartlett", "tukey": "hann", "parzen": "parzen"}


def autoregression(weight, samples, seed=1):
    noise = np.random.default_rng(seed).normal(size=samples + 500)
    return signal.lfilter([1], [1, -weight], noise)[500:]


def its_spectrum(weight, cycles):
    return 1 / np.pi / (1 - 2 * weight * np.cos(2 * np.pi * cycles) + weight**2)


@pytest.mark.parametrize("window", WINDOWS)
def test_the_estimates_equal_the_papers_sums(window):
    values, lags = autoregression(0.5, 2_000), 200
    x, tau = values - values.mean(), np.arange(lags + 1)
    products = np.array([x[lag:] @ x[: len(x) - lag] for lag in tau])
    weights = signal.get_window(WINDOWS[window], 2 * lags + 1, fftbins=False)[lags:]
    terms = np.where(tau, 2, 1) * weights * products / len(x)
    expected = np.cos(np.outer(np.pi * tau / lags, tau)) @ terms / np.pi

    found = spectrum(values, lags=lags, window=window, prewhiten=False)
    assert found.estimate.density[1:] == pytest.approx(expected[1:], rel=0.01)
    assert found.autocorrelation == pytest.approx(products / (len(x) - tau) / x.var())
    variance = (2 * np.sum(weights**2) - 1) / len(x)
    assert found.estimate.log_variance[1] == pytest.approx(variance, rel=0.01)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("weight", [-0.5, 0, 0.9])
def test_an_autoregression_gives_its_known_figures(weight, window):
    found = spectrum(autoregression(weight, 200_000), interval=15, window=window)
    assert found.variance == pytest.approx(1 / (1 - weight**2), rel=0.03)
    assert found.correlation_time == pytest.approx(7.5 * (1 + weight) / (1 - weight), rel=0.1)
    assert found.independent_observations == pytest.approx(
        2e5 * (1 - weight) / (1 + weight), rel=0.1
    )
    curve = found.estimate
    assert np.trapezoid(curve.density, 2 * np.pi * curve.frequencies) == pytest.approx(
        found.variance, rel=0.02
    )
    assert (found.peaks, found.warnings) == ([], [])


@pytest.mark.parametrize("window", WINDOWS)
def test_the_band_holds_the_true_spectrum_as_often_as_it_says(window):
    curve = spectrum(autoregression(0.8, 200_000), lags=4_000, window=window).estimate
    low, high = curve.band(0.9)
    truth = its_spectrum(0.8, curve.frequencies)
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.9, abs=0.025)


def test_prewhitening_rescues_a_window_that_is_too_short():
    values = autoregression(0.98, 200_000)
    plain, whitened = (spectrum(values, lags=20, prewhiten=flag) for flag in (False, True))
    assert plain.correlation_time < 10
    assert "outlasts 20 lags" in plain.warnings[0]
    assert whitened.correlation_time == pytest.approx(49.5, rel=0.1)


def test_the_interval_for_the_mean_covers_it():
    found = [spectrum(autoregression(0.9, 3_000, seed)) for seed in range(400)]
    covered = [each.mean_interval[0] < 0 < each.mean_interval[1] for each in found]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_the_interval_reaches_further_on_the_side_of_the_long_tail():
    found = spectrum(np.exp(autoregression(0.9, 3_000) / 2))
    assert found.mean_interval[1] - found.mean > 1.2 * (found.mean - found.mean_interval[0])


def test_the_run_length_follows_the_long_run_variance():
    found = spectrum(autoregression(0.9, 200_000), interval=2)
    assert found.run_length(0.01) == pytest.approx(2 * 100 * (1.96 / 0.01) ** 2, rel=0.1)


@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (0, 1e200)])
def test_offset_and_scale_change_nothing(offset, scale):
    values = np.round(autoregression(0.9, 5_000) + np.arange(5_000) % 7)
    plain, moved = spectrum(values), spectrum(values * scale + offset)
    assert moved.correlation_time == pytest.approx(plain.correlation_time)
    assert (np.array(moved.mean_interval) - offset) / scale == pytest.approx(
        plain.mean_interval, abs=1e-3
    )
    assert moved.run_length(0.1 * scale) == pytest.approx(plain.run_length(0.1))
    assert [peak.period for peak in moved.peaks] == pytest.approx([7, 7 / 2, 7 / 3], rel=1e-3)


def test_missing_samples_do_not_shorten_the_memory():
    values = autoregression(0.9, 200_000)
    values[np.random.default_rng(2).random(len(values)) < 0.1] = np.nan
    values[50_000:80_000] = np.nan
    found = spectrum(values)
    assert found.correlation_time == pytest.approx(9.5, rel=0.12)
    assert found.autocorrelation[1] == pytest.approx(0.9, abs=0.01)


def test_a_drifting_level_is_warned_of():
    assert "level drifts" in spectrum(autoregression(1, 10_000)).warnings[0]


@pytest.mark.parametrize(
    "values",
    [
        np.arange(100.0),
        np.arange(100) % 2,
        np.arange(100) == 0,
        np.arange(100) == 99,
        np.arange(100) < 50,
    ],
)
@pytest.mark.parametrize("window", WINDOWS)
def test_series_without_noise_give_finite_answers(values, window):
    found = spectrum(values, window=window)
    assert 0 < found.correlation_time < np.inf
    assert found.mean_interval[0] <= found.mean <= found.mean_interval[1]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (range(49), {}, "49 samples and at least 50"),
        ([2.5] * 100, {}, "constant, always 2.5"),
        ([1, np.nan, 2, np.nan] * 50, {}, "wider interval"),
        (range(100), {"lags": 51}, "at most 50"),
        (range(100), {"lags": 2.5}, "whole number"),
        (range(100), {"window": "hamming"}, "bartlett, tukey, parzen"),
        (range(100), {"confidence": 95}, "less than 1"),
    ],
)
def test_unusable_input_is_told_what_is_needed(values, options, message):
    with pytest.raises(InputError, match=message):
        spectrum(values, **options)
