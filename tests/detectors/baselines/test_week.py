"""The usual week and the search for a pattern in it."""

import numpy as np
import pytest

from queuewatch.detectors.baselines.patterns import group_days, has_pattern
from queuewatch.detectors.baselines.seasonal import OUTLOOK, look_up_hour
from queuewatch.detectors.baselines.week import (
    DAYS,
    HOURS,
    LEVEL,
    SLOTS,
    STEP,
    WEEK,
    add_to_hour,
    close_day,
    close_hour,
)
from queuewatch.detectors.compiled import kernel
from tests.stream.feeds import HOUR, days, office, wander

OFFICE = office(days(7, HOUR))


@kernel
def _learn(week, levels, steps, disturbed):
    for hour in range(len(levels)):
        week.slot, week.disturbed = hour % SLOTS, disturbed[hour]
        add_to_hour(week, 1.0, levels[hour] - 3, steps[hour] ** 2)
        add_to_hour(week, 3.0, levels[hour] + 1, steps[hour] ** 2)
        close_hour(week)
        if hour % HOURS == HOURS - 1:
            close_day(week)
    group_days(week, False)
    return has_pattern(week, False)


def learn(levels, steps=1.0, disturbed=False):
    """The week that hourly levels and steps make, and whether it has a pattern."""
    week = np.zeros(1, WEEK).view(np.recarray)[0]
    columns = (np.full(np.shape(levels), column).ravel() for column in (levels, steps, disturbed))
    return week, _learn(week, *columns)


def noisy(levels, weeks=1, seed=1):
    return levels + np.random.default_rng(seed).normal(0, 2, (weeks, SLOTS))


def test_a_slot_holds_the_mean_level_and_the_root_mean_squared_step():
    levels, steps = np.random.default_rng(1).uniform(1, 9, (2, 3, SLOTS))
    week, _ = learn(levels, steps)
    np.testing.assert_allclose(week.usual[LEVEL], levels.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(week.usual[STEP], np.sqrt((steps**2).mean(axis=0)), rtol=1e-5)


def test_disturbed_hours_are_left_out_until_they_repeat():
    levels = np.array([OFFICE, OFFICE, OFFICE + 50, OFFICE + 50])
    disturbed = levels > OFFICE
    np.testing.assert_allclose(learn(levels[:3], 1.0, disturbed[:3])[0].usual[LEVEL], OFFICE, 1e-5)
    np.testing.assert_allclose(learn(levels, 1.0, disturbed)[0].usual[LEVEL], OFFICE + 50, 1e-5)


@pytest.mark.parametrize("closed", [(5, 6), (4,), (0, 2, 4)], ids=str)
def test_open_days_are_alike_and_so_are_closed_ones(closed):
    week, found = learn(noisy(office(days(7, HOUR), closed)))
    shut = np.isin(range(DAYS), closed)
    assert found
    np.testing.assert_array_equal(week.alike, shut[:, None] == shut)


def test_pooling_like_days_foretells_an_hour_better_than_its_own_past():
    levels, outlook = noisy(OFFICE), np.zeros(1, OUTLOOK).view(np.recarray)[0]
    week, expected = learn(levels)[0], []
    for slot in range(SLOTS):
        look_up_hour(week, slot, outlook)
        expected.append(outlook.level)
    assert np.mean((expected - OFFICE) ** 2) < 0.6 * np.mean((levels - OFFICE) ** 2)


@pytest.mark.parametrize("memory", [0, 0.7, 0.97])
@pytest.mark.parametrize("length", [2, 7, 21])
def test_noise_seldom_passes_for_a_pattern(memory, length):
    rng = np.random.default_rng(1)
    assert sum(learn(wander(rng, length * HOURS, memory))[1] for _ in range(300)) <= 3


def test_a_pattern_from_day_to_day_is_found_with_none_within_the_day():
    assert learn(noisy(np.repeat([50.0] * 5 + [10.0] * 2, HOURS), weeks=2))[1]
