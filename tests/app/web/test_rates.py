import numpy as np
import pytest

from queuewatch.stream.daemon.archive import Samples
from queuewatch.web.rates import jobs_by_step, rate_line

TIMES = 1.7e9 + 15.0 * np.arange(5_760)


def completions(jobs, width, **others):
    columns = {
        "time": TIMES,
        "value": np.zeros(len(TIMES)),
        "completed": np.cumsum(jobs, dtype=float),
    }
    return rate_line(jobs_by_step(Samples(columns | others))["completion_rate"], width)


@pytest.mark.parametrize("width", [0, 64, 512])
@pytest.mark.parametrize("first", [1_001, 2_017, 5_740])
def test_a_stop_of_five_minutes_is_exactly_zero_between_its_own_edges(first, width):
    jobs = np.random.default_rng(first).poisson(100, len(TIMES))
    jobs[first : first + 20] = 0
    line = completions(jobs, width)
    [stop] = np.flatnonzero(line.value == 0)
    assert list(line.time[stop - 1 : stop + 1]) == [TIMES[first - 1], TIMES[first + 19]]
    assert line.value[1:] @ np.diff(line.time) == pytest.approx(jobs[1:].sum())


def test_neither_chance_nor_a_counter_that_is_renewed_seldom_is_drawn_as_a_stop():
    seldom = np.where(np.arange(len(TIMES)) % 4, 0, 400)
    assert completions(seldom, 0).value[1:-1] == pytest.approx(400 / 60)
    assert completions(np.random.default_rng(1).poisson(0.2, len(TIMES)), 0).value[1:].min() > 0


def test_a_counter_that_starts_again_leaves_a_gap_and_no_spike():
    counter = 30.0 * (np.arange(len(TIMES)) % 3_000)
    line = completions(counter, 512, completed=counter)
    assert list(line.time[np.isnan(line.value)]) == [TIMES[0], TIMES[3_000]]
    assert set(line.value[~np.isnan(line.value)]) == {2}


def test_a_counter_that_never_moves_is_a_line_at_zero():
    line = completions(np.zeros(len(TIMES)), 64)
    assert (list(line.time), line.value[-1]) == (list(TIMES[[0, -1]]), 0)
