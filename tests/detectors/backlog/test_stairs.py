"""The stairs and the profile, against loops over the whole feed. They run here as plain Python."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import minimum_filter1d

from queuewatch.detectors.backlog.profile import (
    PROFILE,
    RUNGS,
    clear_profile,
    merge_profile,
    rung_of,
)
from queuewatch.detectors.backlog.stairs import (
    STAIRS,
    add_stair,
    low_point,
    note_open_stays,
    stay_above,
)
from tests.detectors.records import blank

DURATIONS = [2 ** (rung // 2) * (1 + rung % 2 / 2) for rung in range(RUNGS)]
few_levels = st.lists(st.integers(0, 20).map(float), min_size=1, max_size=200)


def climbed(values):
    stairs, ended = blank(STAIRS), blank(PROFILE)
    clear_profile(ended)
    for value in values:
        add_stair(stairs, value, ended)
    return stairs, ended


def held_levels(values):
    stairs, profile = climbed(values)
    note_open_stays(stairs, profile)
    merge_profile(profile, profile)
    return profile.held


def naive_stay(values, level):
    return next((back for back, value in enumerate(values[::-1]) if value <= level), len(values))


def naive_held(values, samples):
    """The highest X for which "at or above X for so many samples" would have fired."""
    if samples > len(values):
        return -np.inf
    return minimum_filter1d(values, samples, mode="constant", cval=-np.inf).max()


@given(st.integers(1, 100_000))
def test_a_stay_is_on_the_longest_rung_that_it_covers(samples):
    assert DURATIONS[rung_of(samples)] == max(each for each in DURATIONS if each <= samples)


@given(few_levels, st.integers(-1, 20))
def test_the_stay_above_any_level_is_exact(values, level):
    assert stay_above(climbed(values)[0], level) == naive_stay(values, level)


@given(few_levels, st.integers(1, 200))
def test_the_low_point_is_the_least_of_the_last_values(values, samples):
    assert low_point(climbed(values)[0], samples) == min(values[-samples:])


@given(few_levels)
def test_the_profile_is_the_record_of_every_static_rule(values):
    expected = [naive_held(values, int(np.ceil(duration))) for duration in DURATIONS]
    assert held_levels(values).tolist() == expected


def test_a_climb_with_more_stairs_than_are_kept_is_never_overstated_nor_halved():
    values = np.arange(5_000.0).tolist()
    stairs, _ = climbed(values)
    for level in values[:-1:7]:
        assert naive_stay(values, level) / 2 <= stay_above(stairs, level)
        assert stay_above(stairs, level) <= naive_stay(values, level)
