"""The list of peaks against a sort, and its tail against the exponential law."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.detectors.charts.peaks import (
    KEPT,
    PEAKS,
    add_peak,
    apart,
    forget_peaks,
    least_peak,
    reach,
)
from queuewatch.detectors.compiled import kernel

lists_of_sizes = st.lists(st.integers(1, 50), min_size=1, max_size=100)


@kernel
def _add(peaks, sizes):
    for now in range(len(sizes)):
        if sizes[now] > least_peak(peaks):
            add_peak(peaks, sizes[now], float(now))


@kernel
def _forget(peaks, now, memory):
    forget_peaks(peaks, now, memory)


@kernel
def _reach(peaks, distrusted, rarer):
    return reach(peaks, KEPT, distrusted, rarer)


@kernel
def _apart(peaks, most):
    return apart(peaks, most)


def peaks_of(sizes):
    """The peaks of one size a window."""
    peaks = np.zeros(1, PEAKS)[0]
    _add(peaks, np.array(sizes, float))
    return peaks


def largest(sizes):
    return sorted(enumerate(sizes), key=lambda peak: -peak[1])[:KEPT]


@given(lists_of_sizes)
def test_the_largest_are_kept_in_order_with_their_times(sizes):
    peaks = peaks_of(sizes)
    kept = list(zip(peaks["seen_at"], peaks["size"], strict=True))
    assert kept[: peaks["count"]] == largest(sizes)


@given(lists_of_sizes, st.integers(0, 100))
def test_forgetting_keeps_the_recent_peaks_and_the_order(sizes, memory):
    peaks, before = peaks_of(sizes), largest(sizes)
    _forget(peaks, float(len(sizes)), float(memory))
    recent = [size for time, size in before if len(sizes) - time <= memory]
    after = list(peaks["size"][: peaks["count"]])
    assert after[: len(recent)] == recent
    assert len(after) == len(before)
    assert all(1 <= size <= before[-1][1] for size in after[len(recent) :])


@pytest.mark.parametrize("distrusted", [0, 3, 8])
def test_the_reach_of_exponential_sizes_is_a_little_beyond_their_quantile(distrusted):
    draws = 1 + np.random.default_rng(1).exponential(size=(300, 1_000))
    reached = np.mean([_reach(peaks_of(sizes), distrusted, 100.0) for sizes in draws])
    quantile = 1 + math.log(100 * 1_000 / KEPT)
    assert quantile < reached < 1.25 * quantile


def test_a_distrusted_peak_may_be_any_size():
    sizes = 1 + np.random.default_rng(1).exponential(size=1_000)
    reached = [_reach(peaks_of([*sizes, incident]), 1, 100.0) for incident in (20, 1e9)]
    assert reached[0] == reached[1]


@pytest.mark.parametrize(("incidents", "expected"), [(0, 0), (3, 3), (8, 8), (9, 0)])
def test_peaks_stand_apart_until_there_are_too_many_of_them(incidents, expected):
    sizes = [*np.random.default_rng(1).uniform(1, 2, 100), *[50] * incidents]
    assert _apart(peaks_of(sizes), 8) == expected
