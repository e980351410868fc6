import numpy as np
import pytest

from queuewatch.analysis import compare, comparison_verdict, spectrum, spectrum_verdict
from queuewatch.analysis.verdicts import format_numbers
from queuewatch.sim import Constant, Exponential, Regime, simulate


def queue(seed, rate=0.6, service=1.0):
    regime = Regime(arrival_rate=rate, service=Exponential(service))
    return simulate([regime], duration=20_000, seed=seed).sample(0.25)


@pytest.mark.parametrize(
    ("change", "said", "unsaid"),
    [
        ({}, ["No difference", "could be missed"], "differs"),
        ({"rate": 0.75}, ["mean is higher", "moves more"], "service"),
        ({"rate": 0.45}, ["mean is lower", "moves less"], "service"),
        ({"service": 1.2}, ["mean is higher", "points to the service"], "No difference"),
        ({"rate": 0.9, "service": 2 / 3}, ["not clearly different", "moves more"], "service"),
    ],
)
def test_the_verdict_says_in_which_way_b_differs(change, said, unsaid):
    verdict = comparison_verdict(compare(queue(1), queue(2, **change)))
    assert [words for words in said if words not in verdict] == []
    assert unsaid not in verdict


def test_the_verdict_carries_the_doubt_about_short_batches():
    found = compare(queue(1), queue(2, rate=0.8), batches=2_000)
    assert "too short to be sure" in comparison_verdict(found)


def test_the_verdict_names_a_cycle_and_the_run_length():
    regime = Regime(arrival_rate=0.04, service=Constant(20))
    found = spectrum(simulate([regime], duration=100_000, seed=1).sample(1))
    assert "repeats every 20s, with harmonics" in spectrum_verdict(found)
    assert "within 0.01 takes" in spectrum_verdict(found, 0.01)
    assert "long enough" in spectrum_verdict(found, 5)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ((1.5234, 3.98), ["1.52", "3.98"]),
        ((1e9 + 1.52, 1e9 + 3.98), ["1,000,000,001.5", "1,000,000,004.0"]),
        ((12_345.6, 98_765.4), ["12,346", "98,765"]),
        ((1.5234e-9, 3.98e-9), ["1.52e-09", "3.98e-09"]),
        ((0, 0), ["0", "0"]),
    ],
)
def test_numbers_keep_the_digits_that_tell_them_apart(values, texts):
    assert format_numbers(*np.array(values, dtype=float)) == texts
