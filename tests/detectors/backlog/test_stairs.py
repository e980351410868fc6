"""The stairs against loops over the whole feed. They run here as plain Python."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import minimum_filter1d

from queuewatch.detectors.backlog.stairs import (
    STAIRS,
    add_stair,
    low_point,
    note_open_stays,
    stay_above,
)
from tests.detectors.records import blank

DURATIONS = np.array([1.0, 2, 5, 12, 26, 60])
few_levels = st.lists(st.integers(0, 20).map(float), min_size=1, max_size=200)


def climbed(values):
    stairs, held = blank(STAIRS), np.full(len(DURATIONS), -np.inf)
    for index, value in enumerate(values):
        add_stair(stairs, value, index, DURATIONS, held)
    return stairs, held


def held_levels(values):
    stairs, held = climbed(values)
    note_open_stays(stairs, DURATIONS, held)
    return held


def naive_stay(values, level):
    return next((back for back, value in enumerate(values[::-1]) if value <= level), len(values))


def naive_held(values, samples):
    """The highest X for which "at or above X for so many samples" would have fired."""
    if samples > len(values):
        return -np.inf
    return minimum_filter1d(values, samples, mode="constant", cval=-np.inf).max()


@given(few_levels, st.integers(-1, 20))
def test_the_stay_above_any_level_is_exact(values, level):
    stay, end = naive_stay(values, level), len(values)
    assert stay_above(climbed(values)[0], level, end) == (stay, end - stay)


@given(few_levels, st.integers(1, 200))
def test_the_low_point_is_the_least_of_the_last_values(values, samples):
    expected = min(values[-samples:]) if samples <= len(values) else -np.inf
    assert low_point(climbed(values)[0], samples) == expected


@given(few_levels)
def test_the_held_levels_are_the_record_of_every_static_rule(values):
    expected = [naive_held(values, int(np.ceil(duration))) for duration in DURATIONS]
    assert held_levels(values).tolist() == expected


def test_a_climb_with_more_stairs_than_are_kept_is_never_overstated_nor_halved():
    values = np.arange(5_000.0).tolist()
    stairs, _ = climbed(values)
    for level in values[:-1:7]:
        assert naive_stay(values, level) / 2 <= stay_above(stairs, level, 0)[0]
        assert stay_above(stairs, level, 0)[0] <= naive_stay(values, level)
