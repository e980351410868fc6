"""The limit for single steps, judged by how often unchanged noise crosses it."""

import numpy as np
import pytest

from queuewatch.detectors.charts.charts import DOWN, UP
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.jumps import JUMPS, jump_limit, learn_jumps
from queuewatch.detectors.statistics import WINDOW

SIZE, RUN_LENGTH = 8, 1_000
LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "laplace": lambda rng, shape: rng.laplace(size=shape),
    "whole numbers": lambda rng, shape: rng.poisson(0.2, shape) - rng.poisson(0.2, shape),
    "student": lambda rng, shape: rng.standard_t(5, shape),
}


@kernel
def _follow(jumps, window, largest, energy, limits):
    for i in range(len(largest)):
        for side in (UP, DOWN):
            limits[i, side] = jump_limit(jumps, side)
            window.excursion[side] = largest[i, side]
        window.largest_step, window.energy = max(largest[i, UP], largest[i, DOWN]), energy[i]
        learn_jumps(jumps, window, SIZE, float(RUN_LENGTH), False)


def largest_of(steps):
    """The largest rise and the largest fall in each window."""
    largest = np.empty((len(steps), 2))
    largest[:, UP], largest[:, DOWN] = steps.max(axis=1), -steps.min(axis=1)
    return largest.clip(0)


def limits_for(steps):
    """The limits for a rise and for a fall that were in force for each window of steps."""
    jumps, window, limits = np.zeros(1, JUMPS)[0], np.zeros(1, WINDOW)[0], np.empty((len(steps), 2))
    jumps["unit"] = np.median(np.abs(steps[steps != 0][:64]))
    _follow(jumps, window, largest_of(steps), (steps**2).mean(axis=1), limits)
    return limits


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_unchanged_steps_use_under_half_the_false_alarms(law):
    crossed = 0
    for steps in law(np.random.default_rng(1), (40, 5 * RUN_LENGTH, SIZE)):
        crossed += np.sum((largest_of(steps) > limits_for(steps))[16:])
    assert crossed < 40 * 5 / 2


def test_the_limit_for_normal_steps_is_not_far_beyond_the_textbooks():
    limits = limits_for(np.random.default_rng(1).normal(size=(5_000, SIZE)))
    assert 4 < np.median(limits) < 8


def test_the_limit_follows_the_units():
    steps = np.random.default_rng(1).laplace(size=(2_000, SIZE))
    np.testing.assert_allclose(1e3 * limits_for(steps / 1e3), limits_for(steps), rtol=1e-5)


def test_one_incident_is_forgotten_and_a_size_that_keeps_coming_is_usual():
    once = np.random.default_rng(1).normal(size=(2_000, SIZE))
    often = once.copy()
    once[500, 0] = often[50::50, 0] = 100
    assert limits_for(once)[-1, UP] < 15
    assert limits_for(often)[350::50, UP].min() > 100


def test_rare_extreme_steps_stay_beyond_the_limit():
    steps = np.random.default_rng(1).normal(size=(2_000, SIZE))
    steps[100::200, 0] = 100
    assert limits_for(steps)[100::200, UP].max() < 100


@pytest.mark.parametrize(("side", "other", "step"), [(UP, DOWN, 100), (DOWN, UP, -100)])
def test_usual_steps_one_way_leave_the_limit_for_the_other_way(side, other, step):
    steps = np.random.default_rng(1).normal(size=(2_000, SIZE))
    steps[50::50, 0] = step
    limits = limits_for(steps)[350::50]
    assert limits[:, other].max() < 15 < 100 < limits[:, side].min()
