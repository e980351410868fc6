"""The written-out FFT and waFm, against numpy's."""

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.wafm import LONGEST_WINDOW, SPECTRUM, transform, wafm

SIZES = [2**power for power in range(2, LONGEST_WINDOW.bit_length())]


@kernel
def _analyse(spectrum, steps, start, size, low, high):
    transform(steps, start, size, spectrum)
    return wafm(spectrum, size, low, high)


def analyse(steps, size, band=(0.0, 1.0), start=0):
    spectrum = np.zeros(1, SPECTRUM)[0]
    return _analyse(spectrum, steps, start, size, *band), spectrum["magnitude"][1 : size // 2 + 1]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("start", [0, 64])
def test_the_magnitudes_are_numpys(size, start):
    steps = np.random.default_rng(size).normal(1, 5, 128)
    expected = np.abs(np.fft.rfft(steps[start : start + size], norm="ortho"))[1:]
    np.testing.assert_allclose(analyse(steps, size, start=start)[1], expected, rtol=1e-12)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("band", [(0.0, 1.0), (0.0, 0.5), (0.5, 1.0), (0.3, 0.9)], ids=str)
def test_wafm_is_the_mean_of_the_levels_magnitudes_weighted_by_frequency(size, band):
    levels = np.random.default_rng(size).poisson(9, size).astype(float)
    frequency = 2 * np.fft.rfftfreq(size)
    weighted = 2 * np.sin(np.pi * frequency / 2) * np.abs(np.fft.rfft(levels, norm="ortho"))
    expected = weighted[(frequency > band[0]) & (frequency <= band[1])].mean()
    assert analyse(np.roll(levels, -1) - levels, size, band)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("band", "index"), [((0.0, 0.01), 0), ((0.3, 0.31), 1), ((0.99, 1.0), 3)])
def test_a_band_too_narrow_to_resolve_gets_the_next_frequency_up(band, index):
    value, magnitudes = analyse(np.random.default_rng(1).normal(size=8), 8, band)
    assert value == magnitudes[index]


def test_wafm_of_white_steps_is_the_mean_of_rayleighs_law():
    steps = np.random.default_rng(1).normal(0, 3, (2_000, 32))
    mean = np.mean([analyse(window, 32, (0.0, 0.95))[0] for window in steps])
    assert mean == pytest.approx(3 * np.sqrt(np.pi) / 2, rel=0.01)
