from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from queuewatch.sim.evaluation import estimates


def coverage(estimate, truth):
    rng = np.random.default_rng(1)
    return np.mean([(each := estimate(rng)).low <= truth <= each.high for _ in range(2000)])


def delays(rng, mean=1):
    return rng.exponential(mean, 100).tolist()


def ratio_of_delays(rng):
    tops, bottoms = ([estimates.mean(delays(rng, m)) for m in pair] for pair in ((1, 4), (2, 8)))
    return estimates.geometric_mean(tops, bottoms)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (lambda rng: estimates.mean(delays(rng)), 1),
        (lambda rng: estimates.median(delays(rng)), np.log(2)),
        (lambda rng: estimates.rate(rng.poisson(1.5, 100).tolist(), 100), 1.5),
        (lambda rng: estimates.rate((4 * rng.poisson(0.5, 100)).tolist(), 100), 2),
        (ratio_of_delays, 0.5),
    ],
    ids=["mean", "median", "rate", "clustered rate", "geometric mean"],
)
def test_intervals_cover_the_truth_95_times_in_100(estimate, truth):
    assert 0.92 <= coverage(estimate, truth) <= 0.985


@pytest.mark.parametrize("count", [0, 7, 20])
def test_a_share_has_wilsons_interval(count):
    wilson = stats.binomtest(count, 20).proportion_ci(method="wilson")
    assert astuple(estimates.share(count, 20)) == pytest.approx((count / 20, *wilson), abs=1e-4)


def test_no_alarms_still_bound_the_rate():
    assert astuple(estimates.rate([0] * 10, 10)) == pytest.approx((0, 0, 0.3689), abs=1e-4)
