import numpy as np
import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.sim.slotted import (
    MarkovModulated,
    PeriodicModulated,
    RandomlyFiltered,
    simulate_slotted,
)

LAGS = np.array([0, 1, 5, 20])


def covariances(values):
    centred = values - values.mean()
    return np.array([np.mean(centred[lag:] * centred[: len(values) - lag]) for lag in LAGS])


@pytest.mark.parametrize("low_share", [0, 0.4, 0.8])
def test_markov_modulated_arrivals_have_the_moments_asked_for(low_share):
    arrivals = MarkovModulated(0.4, 0.2, 0.9, low_share).draw(1_000_000, np.random.default_rng(1))
    assert arrivals.mean() == pytest.approx(0.4, abs=0.01)
    assert covariances(arrivals) == pytest.approx(0.2 * 0.9**LAGS + 0.4 * (LAGS == 0), abs=0.015)


@pytest.mark.parametrize("peak", [2, 5])
def test_filtered_arrivals_have_the_moments_asked_for(peak):
    arrivals = RandomlyFiltered(0.5, 1.0, 0.8, peak).draw(1_000_000, np.random.default_rng(2))
    assert arrivals.mean() == pytest.approx(0.5, abs=0.01)
    assert covariances(arrivals) == pytest.approx(0.8**LAGS, abs=0.04)


def test_filtered_arrivals_are_stationary_from_the_first_slot():
    rng = np.random.default_rng(3)
    process = RandomlyFiltered(0.5, 1.0, 0.95, 3)
    means = np.mean([process.draw(3, rng) for _ in range(3000)], axis=0)
    assert means == pytest.approx(0.5, abs=0.06)


def test_a_turned_phase_follows_equation_3_4_and_keeps_the_spectrum():
    plain = PeriodicModulated(0.85, 150, harmonic=2).rates
    turned = PeriodicModulated(0.85, 150, harmonic=2, phase=2.0).rates
    wave = np.sin(2 * np.pi * 2 * np.arange(150) / 150 + 1.0) * np.sin(1.0)
    assert turned == pytest.approx(plain - 4 * (plain[0] - plain[1]) / 150 * wave)
    assert np.abs(np.fft.rfft(turned)) == pytest.approx(np.abs(np.fft.rfft(plain)))


def test_the_queue_follows_its_recursion_across_a_switch():
    schedule = {0: PeriodicModulated(1.5, 20), 300: MarkovModulated(0.2, 0.1, 0.5)}
    run = simulate_slotted(schedule, slots=1000, seed=4)
    length, expected = 0, []
    for arrived in run.arrivals:
        length = max(length + arrived - 1, 0)
        expected.append(length)
    assert run.lengths.tolist() == expected
    assert run.lengths[300] > 100
    assert run.arrivals[300:].mean() < 0.3
    assert simulate_slotted(schedule, slots=1000, seed=4).lengths.tolist() == expected


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MarkovModulated(0.4, 0.2, 1.0), "eigenvalue"),
        (lambda: MarkovModulated(0.4, 0.2, 0.9, 1.0), "low_share"),
        (lambda: MarkovModulated(float("nan"), 0.2, 0.9), "mean"),
        (lambda: PeriodicModulated(0.8, 150, base_share=0.5), "base_share"),
        (lambda: PeriodicModulated(0.8, 10, harmonic=5), "harmonic"),
        (lambda: RandomlyFiltered(0.5, 2.0, 0.9, 3), "variance"),
        (lambda: simulate_slotted({5: PeriodicModulated(0.8, 10)}, 10, 1), "slot 0"),
        (lambda: simulate_slotted({0: PeriodicModulated(0.8, 10)}, 0, 1), "within the run"),
    ],
)
def test_impossible_parameters_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
