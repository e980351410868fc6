"""The charts against a plain twin, and against run lengths from R's `spc` package."""

import numpy as np
import pytest
from scipy.signal import lfilter

from queuewatch.detectors.charts.charts import CHARTS, RUNGS, WEIGHTS, advance_charts, clear_charts
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.statistics import CHARTED

RUNS = 4_000


@kernel
def scores_of(charts, residuals, worst, scores):
    for i in range(len(residuals)):
        worst[i] = advance_charts(charts, residuals[i])
        for statistic in range(CHARTED):
            scores[i, statistic] = charts.score[statistic]


@kernel
def mean_run_length(charts, shift, rng):
    residual, samples = np.zeros(CHARTED), 0
    for _ in range(RUNS):
        clear_charts(charts)
        score = 0.0
        while score < 1:
            residual[0] = shift + rng.standard_normal()
            score, samples = advance_charts(charts, residual), samples + 1
    return samples / RUNS


def assert_run_length(charts, shift, published):
    # A run length's standard deviation is at most its mean.
    measured = mean_run_length(charts, float(shift), np.random.default_rng(1))
    assert measured == pytest.approx(published, rel=3 / np.sqrt(RUNS))


@pytest.mark.parametrize(
    ("sides", "limit", "shift", "published"),
    [
        (1, 3, 0, 117.59),
        (1, 3, 1.5, 3.75),
        (2, 4, 0, 168),
        (2, 4, 0.5, 26.6),
        (2, 4, 1, 8.38),
        (2, 4, -1, 8.38),
        (2, 4, 2, 3.34),
        (2, 5, 0, 465.44),
        (2, 5, 1, 10.376),
    ],
)
def test_cusum_run_lengths(sides, limit, shift, published):
    charts = np.zeros(1, CHARTS)[0]
    charts["slack"][0], charts["per_cusum_limit"][:sides, 0] = 0.5, 1 / limit
    assert_run_length(charts, shift, published)


@pytest.mark.parametrize(
    ("weight", "limit", "shift", "published"),
    [
        (1, 3, 0, 370.40),
        (1, 3, 1, 43.89),
        (1, 3, -2, 6.30),
        (0.5, 3.071, 0, 500),
        (0.5, 3.071, 0.5, 88.8),
        (0.5, 3.071, -1, 17.5),
    ],
)
def test_shewhart_and_ewma_run_lengths(weight, limit, shift, published):
    charts, rung = np.zeros(1, CHARTS)[0], list(WEIGHTS).index(weight)
    charts["per_limit"][:, 0, rung] = 1 / (limit * np.sqrt(weight / (2 - weight)))
    assert_run_length(charts, shift, published)


def test_the_score_is_the_furthest_charts_signed_share_of_its_limit():
    rng, charts = np.random.default_rng(1), np.zeros(1, CHARTS)[0]
    residuals = rng.normal(size=(400, CHARTED)) + np.repeat([0, 1, -1, 0], 100)[:, None]
    charts["per_limit"] = rng.uniform(0.1, 1, (2, CHARTED, RUNGS))
    charts["per_cusum_limit"] = rng.uniform(0.02, 0.2, (2, CHARTED))
    charts["slack"] = rng.uniform(0.2, 0.6, CHARTED)
    worst, scores = np.empty(400), np.empty_like(residuals)
    scores_of(charts, residuals, worst, scores)

    sides = []
    for side, signed in enumerate((residuals, -residuals)):
        ewmas = np.stack([lfilter([w], [1, w - 1], signed, axis=0) for w in WEIGHTS], axis=-1)
        walk = np.cumsum(signed - charts["slack"], axis=0)
        cusum = walk - np.minimum(np.minimum.accumulate(walk), 0)
        furthest = (ewmas * charts["per_limit"][side]).max(axis=-1)
        sides.append(np.maximum(furthest, cusum * charts["per_cusum_limit"][side]))
    up, down = sides
    np.testing.assert_allclose(scores, np.where(up >= down, up, -down))
    np.testing.assert_allclose(worst, np.abs(scores).max(axis=1))
