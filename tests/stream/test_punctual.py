"""The short cut for whole windows, against the same samples taken one at a time."""

import numpy as np
import pytest

from queuewatch import Engine, Settings
from tests.stream.feeds import MINUTE, MONDAY, clock, queue, unruly

SETTINGS = {
    "default": Settings(),
    "stuck soon": Settings(stuck_after=5 * MINUTE),
    "negative is zero": Settings(negative="zero"),
    "clocks change": Settings(timezone="America/New_York"),
    "finer grid": Settings(interval=30),
    "coarser grid": Settings(interval=2 * MINUTE),
}


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
@pytest.mark.parametrize("seed", range(4))
def test_whole_windows_leave_the_state_that_single_samples_do(settings, seed):
    rng = np.random.default_rng(seed)
    values = np.r_[queue(rng, (0.6, 0.9), 3_000), unruly(rng, 6_000), rng.normal(0, 1, 1_000)]
    times = clock(len(values), start=MONDAY + 58 * 1_440 * MINUTE)  # Into summer time.
    times[rng.integers(len(times)) :] += rng.choice([2, 50]) * MINUTE
    times[-500:] += rng.uniform(0, 5, 500)
    whole, single = Engine(settings), Engine(settings)
    rows = np.full(len(times), single.open("q"))  # A row for each sample rules the short cut out.
    assert whole.feed("q", times, values, 1.0) == single.feed_rows(rows, times, values, 1.0) != []
    assert whole.dump("q") == single.dump("q")
