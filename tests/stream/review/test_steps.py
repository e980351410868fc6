import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.review.outlook import estimate_outlook
from queuewatch.stream.review.steps import as_steps
from queuewatch.stream.review.waits import estimate_waits

NAN = np.nan


def steps(lengths, **flows):
    columns = {role: np.array(column, float) for role, column in flows.items()}
    return as_steps(10.0 * np.arange(len(lengths)), np.array(lengths, float), columns)


@pytest.mark.parametrize(
    ("counter", "came"),
    [
        ([0, 5, 9, 20], [5, 4, 11]),
        ([100, 105, 2, 8], [5, NAN, 6]),  # Reset.
        ([100, 105, 0, 0, 118, 120], [5, NAN, 0, NAN, 2]),  # A glitch.
        ([0, NAN, NAN, 9, 10], [3, 3, 3, 1]),
        ([NAN, 4, 9, NAN], [NAN, 5, NAN]),
        ([0, 5, 10, 1e9, 1e9 + 5], [5, 5, NAN, 5]),  # Moved.
    ],
)
def test_a_counter_gives_the_jobs_of_each_step(counter, came):
    np.testing.assert_allclose(steps([0] * len(counter), arrived=counter).came, came)


@pytest.mark.parametrize(
    "flows",
    [
        {"arrived": [0, 10, 30]},
        {"completed": [7, 14, 31]},
        {"arrival_rate": [0, 1, 2]},
        {"completion_rate": [0, 0.7, 1.7]},
    ],
)
def test_either_count_or_rate_implies_the_other_and_a_loss_is_no_completion(flows):
    found = steps([1, 4, 2], lost=[0, 0, 5], **flows)
    np.testing.assert_allclose([found.came, found.done, found.lost], [[10, 20], [7, 17], [0, 5]])


def test_without_a_count_nothing_is_known():
    assert steps([1, 2, 3]) is None
    assert steps([1, 2, 3], consumers=[1, 1, 1], age=[0, 5, 9]) is None
    assert steps([1], arrived=[1]) is None


FIGURE = st.sampled_from([0, 0, 1, 2, 50, 1e4, 1e15, -1, 0.5, NAN])


@pytest.mark.filterwarnings("error")
@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 60, 9e4]), *[FIGURE] * 5), max_size=40),
    st.booleans(),
)
def test_any_figures_give_an_answer_or_none(rows, summed):
    spans, length, *columns = np.array(rows, float).reshape(-1, 6).T
    flows = dict(zip(("arrived", "completed", "lost", "consumers"), columns, strict=True))
    if summed:
        flows |= {role: np.nancumsum(flows[role]) for role in ("arrived", "completed", "lost")}
    if found := as_steps(np.cumsum(spans), length, flows):
        if waits := estimate_waits(found):
            assert ((waits.waits >= 0) & (waits.waits <= spans.sum() + 1e-6)).all()
        if outlook := estimate_outlook(found):
            assert 0 < outlook.capacity.rate < np.inf
            assert "nan" not in outlook.describe() + outlook.time_left()
