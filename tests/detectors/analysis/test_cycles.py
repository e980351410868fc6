import numpy as np
import pytest
from scipy import signal

from queuewatch.detectors.analysis.cycles import find_peaks
from queuewatch.sim import Regime, simulate

TIMES = np.arange(20_000)


def noise(seed=2):
    return np.random.default_rng(seed).normal(size=len(TIMES))


def wave(period):
    return np.sin(2 * np.pi * TIMES / period)


def test_a_queue_seldom_has_a_peak():
    runs = (simulate([Regime(arrival_rate=0.8)], duration=5_000, seed=seed) for seed in range(200))
    assert sum(bool(find_peaks(run.sample(1))) for run in runs) <= 5


@pytest.mark.parametrize("period", [2.3, 17.77, 288, 2_900, 4_400])
def test_a_line_is_found_once_with_its_period_and_share(period):
    (peak,) = find_peaks(noise() + wave(period), interval=60)
    assert peak.period == pytest.approx(60 * period, rel=0.01)
    assert peak.share == pytest.approx(1 / 3, abs=0.06)


def test_a_faint_line_is_found_on_a_steep_slope():
    (peak,) = find_peaks(np.cumsum(noise()) + 0.5 * wave(25))
    assert peak.period == pytest.approx(25, rel=0.002)


def test_a_broad_hump_is_one_peak():
    ringing = signal.lfilter([1], [1, -2 * 0.97 * np.cos(2 * np.pi / 10), 0.97**2], noise())
    (peak,) = find_peaks(ringing)
    assert peak.period == pytest.approx(10, rel=0.03)


def test_harmonics_are_told_from_other_cycles():
    peaks = find_peaks(noise() + wave(100) + wave(100 / 3) + wave(23))
    assert [(round(peak.period), peak.harmonic) for peak in peaks] == [(100, 1), (33, 3), (23, 1)]


def test_rounding_error_is_no_peak():
    assert [round(peak.period, 2) for peak in find_peaks(wave(50))] == [50]
