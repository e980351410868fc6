"""The stalls of a queue, against a count of one sample at a time."""

import numpy as np
import pytest

from queuewatch.detectors.arrays import record
from queuewatch.detectors.charts.peaks import KEPT
from queuewatch.detectors.charts.stalls import STALLS, follow_stalls, is_long_job
from queuewatch.detectors.compiled import kernel
from queuewatch.sim import Lognormal
from tests.stream.feeds import queue

SIZE, RUN_LENGTH = 8, 10_000.0
SAMPLES = record(level=("f8", SIZE), step=("f8", SIZE))


@kernel
def _follow(stalls, windows, long):
    for i in range(len(windows)):
        follow_stalls(stalls, windows[i], 0, SIZE, 0.0, RUN_LENGTH)
        long[i] = is_long_job(stalls)


def follow(values):
    """The stalls at the end, and whether each window was part of a long job."""
    count = (len(values) - 1) // SIZE
    stalls, windows, long = np.zeros(1, STALLS)[0], np.zeros(count, SAMPLES), np.zeros(count, bool)
    windows["level"] = np.reshape(values[: count * SIZE], (count, SIZE))
    windows["step"] = np.diff(values)[: count * SIZE].reshape(count, SIZE)
    _follow(stalls, windows, long)
    return stalls, long


def lengths(seed):
    return queue(np.random.default_rng(seed), [0.5], 20_001, Lognormal(mean=1, cv=3))


@pytest.mark.parametrize("seed", range(3))
def test_the_longest_stalls_are_found_across_windows(seed):
    values, ended, run = lengths(seed), [], 0
    for level, step in zip(values, np.diff(values), strict=False):
        if level > 0 and step >= 0:
            run += 1
        else:
            ended, run = [*ended, run] if run else ended, 0
    expected = sorted(ended, reverse=True)[:KEPT]
    assert expected[-1] >= SIZE
    assert list(follow(values)[0]["longest"]["size"]) == expected


def test_an_idle_queue_has_no_stall():
    stalls, long = follow(np.zeros(1_001))
    assert (stalls["closing"], stalls["longest"]["count"], long.any()) == (0, 0, False)


def test_a_stall_is_first_ordinary_then_a_long_job_and_at_last_too_long_for_one():
    values = np.concatenate([lengths(1), [0] * SIZE, 1 + np.arange(2_000) // 2])
    long = follow(values)[1][20_000 // SIZE + 1 :]
    assert (long[0], np.count_nonzero(np.diff(long)), long[-1]) == (False, 2, False)
