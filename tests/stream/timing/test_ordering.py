"""The samples held for lateness, against a dictionary."""

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.stream.timing.ordering import CAPACITY, WAITING, oldest_time, take_oldest, wait


@kernel
def put(waiting, time, value):
    return wait(waiting, time, value)


@kernel
def take(waiting):
    return oldest_time(waiting), take_oldest(waiting)


@pytest.mark.parametrize("depth", [1, 7, CAPACITY])
def test_samples_leave_in_order_and_the_first_of_two_with_one_time_is_kept(depth):
    rng, waiting, twin = np.random.default_rng(depth), np.zeros(1, WAITING)[0], {}
    for value, time in enumerate(np.arange(2_000.0) + rng.integers(2 * depth, size=2_000)):
        assert put(waiting, time, float(value)) == (time not in twin)
        twin.setdefault(time, value)
        if len(twin) == depth:
            oldest = min(twin)
            assert take(waiting) == (oldest, (oldest, twin.pop(oldest)))
