"""The count of rising troughs, against a plain twin and against chance."""

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.troughs import RISES, TROUGHS, add_trough


@kernel
def _follow(troughs, values, rises, lengths):
    for i in range(len(values)):
        add_trough(troughs, values[i])
        rises[i] = -1 if troughs.filled else troughs.rises
        lengths[i] = 1 << troughs.doublings


def follow(values):
    """After each value: the rises in a row, or -1 within a stretch, and the length of a stretch."""
    rises, lengths = np.empty((2, len(values)), np.int64)
    _follow(np.zeros(1, TROUGHS)[0], values, rises, lengths)
    return rises, lengths


@pytest.mark.parametrize("drift", [0, 0.05, 1])
def test_rises_are_counted_over_the_least_values_of_equal_stretches(drift):
    values = np.random.default_rng(1).normal(drift, 1, 1_500).cumsum().round()
    for end, (rises, length) in enumerate(zip(*follow(values), strict=True), start=1):
        if end % length:
            assert rises == -1
        else:
            rising = np.diff(values[:end].reshape(-1, length).min(axis=1)) > 0
            assert rises == np.cumprod(rising[::-1]).sum()


@pytest.mark.parametrize("period", [3, 50, 700])
def test_it_sees_through_a_sawtooth_of_any_period(period):
    ticks = np.arange(40 * period + 100)
    teeth = 100 * (ticks % period) / period
    assert follow(teeth + ticks / period)[0].max() >= RISES


def test_a_random_walk_seldom_rises_so_often():
    walks = np.random.default_rng(1).normal(size=(2_000, 256)).cumsum(axis=1)
    tries = np.concatenate([rises[rises >= 0] for rises, _ in map(follow, walks)])
    assert np.mean(tries >= RISES) < 1e-3
