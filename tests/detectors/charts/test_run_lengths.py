"""The approximations against R's `spc` package, and against the exact integral equation."""

import numpy as np
import pytest
from scipy import stats

from queuewatch.detectors.charts.charts import WEIGHTS
from queuewatch.detectors.charts.run_lengths import (
    cusum_limit,
    ewma_limit,
    ewma_run_length,
    student_limit,
)


def exact_ewma_run_length(weight, limit):
    """Crowder's (1987) integral equation, solved by Gauss-Legendre quadrature."""
    reach = limit * np.sqrt(weight / (2 - weight))
    nodes, widths = (reach * part for part in np.polynomial.legendre.leggauss(201))
    moves = widths * stats.norm.pdf(nodes, (1 - weight) * nodes[:, None], weight)
    return np.linalg.solve(np.eye(201) - moves, np.ones(201))[100]


@pytest.mark.parametrize(
    ("weight", "limit", "published"), [(1, 3, 370.40), (0.5, 3.071, 500), (0.1, 2.814, 499.58)]
)
def test_ewma_run_lengths_are_the_published_ones(weight, limit, published):
    assert exact_ewma_run_length(weight, limit) == pytest.approx(published, rel=1e-3)
    assert ewma_run_length(weight, limit) == pytest.approx(published, rel=0.1)
    assert ewma_limit(weight, published) == pytest.approx(limit, rel=0.015)


@pytest.mark.parametrize(("limit", "published"), [(3, 117.59 / 2), (4, 168), (5, 465.44)])
def test_cusum_run_lengths_are_the_published_ones(limit, published):
    assert cusum_limit(0.5, published) == pytest.approx(limit, rel=0.005)


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("run_length", [1e4, 1e6, 1e9])
def test_every_rungs_limit_gives_the_run_length_asked_for(weight, run_length):
    exact = exact_ewma_run_length(weight, ewma_limit(weight, run_length))
    assert exact == pytest.approx(run_length, rel=0.15)


@pytest.mark.parametrize("slack", [0.2, 0.3, 1])
@pytest.mark.parametrize("run_length", [50, 1e4, 1e12])
def test_the_cusum_limit_inverts_its_run_length(slack, run_length):
    exponent = 2 * slack * (cusum_limit(slack, run_length) + 1.166)  # Siegmund's formula.
    assert (np.exp(exponent) - exponent - 1) / (4 * slack**2) == pytest.approx(run_length, rel=0.01)


@pytest.mark.parametrize("limit", [2, 3.5, 5])
@pytest.mark.parametrize(("degrees", "tolerance"), [(6, 0.1), (30, 0.005), (1e4, 1e-5)])
def test_students_limit_is_near_the_exact_one_and_never_under_it(limit, degrees, tolerance):
    exact = stats.t.isf(stats.norm.sf(limit), degrees)
    assert exact <= student_limit(limit, degrees) * (1 + 1e-9) <= exact * (1 + tolerance)
