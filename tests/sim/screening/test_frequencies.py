from itertools import combinations, combinations_with_replacement

import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.screening import design


@pytest.mark.parametrize("count", [1, 2, 3, 5, 9, 20])
def test_no_harmonic_or_interaction_collides(count):
    plan = design([f"x{i}" for i in range(count)], period=60)
    exact = [plan.duration / period for period in plan.periods.values()]
    cycles = [round(each) for each in exact]
    assert exact == pytest.approx(cycles)
    sums = [a + b for a, b in combinations_with_replacement(cycles, 2)]
    terms = cycles + sums + [b - a for a, b in combinations(cycles, 2)]
    assert len(set(terms)) == len(terms)
    for a, b in combinations_with_replacement(cycles, 2):
        third_order = {a + b - c for c in cycles if c not in (a, b)} | {a + b + c for c in cycles}
        assert not third_order & set(cycles)
    assert 3 * max(cycles) < plan.samples / 2
    assert plan.samples * plan.interval == plan.duration
    assert 40 < min(plan.periods.values()) <= max(plan.periods.values()) == 60


@pytest.mark.parametrize(
    ("names", "message"), [("", "1 to 20"), ("abcdefghijklmnopqrstu", "not 21"), ("aba", "twice")]
)
def test_bad_lists_of_factors(names, message):
    with pytest.raises(InputError, match=message):
        design(list(names), 60)
