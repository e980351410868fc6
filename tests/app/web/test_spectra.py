import numpy as np
import pytest

from queuewatch.web.spectra import spectra_around

START = 1_790_000_000.0


def around_the_middle(values, interval=15.0):
    times = START + interval * np.arange(len(values))
    return spectra_around(times, values, interval, START, times[len(times) // 2], times[-1])


@pytest.mark.parametrize("interval", [15.0, 0.1])
def test_a_random_walk_is_flat_at_the_rayleigh_mean(interval):
    steps = np.random.default_rng(1).normal(size=8_000) * np.repeat([1, 3], 4_000)
    spectra = around_the_middle(np.cumsum(steps), interval)
    for magnitudes, deviation in ((spectra.before, 1), (spectra.after, 3)):
        rayleigh = deviation * np.sqrt(np.pi) / 2
        assert magnitudes == pytest.approx(rayleigh, rel=0.25)
        assert magnitudes[-4:] == pytest.approx(rayleigh, rel=0.08)
    assert spectra.span_before == pytest.approx(4_000 * interval)


def test_a_new_cycle_shows_at_its_period_and_only_after():
    values = np.random.default_rng(2).normal(size=4_000)
    values[2_000:] += 3 * np.sin(2 * np.pi * np.arange(2_000) / 32)
    spectra = around_the_middle(values)
    assert spectra.period[np.argmax(spectra.after / spectra.before)] == pytest.approx(
        32 * 15, rel=0.15
    )


def test_a_gap_is_left_out_and_not_held():
    values = np.cumsum(np.random.default_rng(3).normal(size=8_000))
    there = np.r_[0:500, 2_500:8_000]
    spectra = spectra_around(there * 1.0, values[there], 1.0, 0, 4_000, 8_000)
    assert spectra.before.mean() == pytest.approx(np.sqrt(np.pi) / 2, rel=0.08)


@pytest.mark.parametrize("values", [np.arange(12.0), np.r_[np.full(500, np.nan), np.ones(500)]])
def test_a_side_with_too_little_gives_nothing(values):
    assert around_the_middle(values) is None
