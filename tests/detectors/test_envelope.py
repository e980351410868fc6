"""The envelope of batch means, against a plain twin and against chance."""

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.envelope import ENVELOPE, add_mean, admit_level, envelope_score
from tests.stream.feeds import wander

RUN_LENGTH = 600.0


@kernel
def _follow(envelope, means, scores, memory):
    for i in range(len(means)):
        scores[i] = envelope_score(envelope, means[i])
        add_mean(envelope, means[i], 0.0, RUN_LENGTH, memory)


@kernel
def _score_after_admitting(envelope, level, mean):
    admit_level(envelope, level)
    return envelope_score(envelope, mean)


def follow(means, memory=RUN_LENGTH):
    envelope, scores = np.zeros(1, ENVELOPE)[0], np.empty(len(means))
    _follow(envelope, means, scores, memory)
    return envelope, scores


def test_a_score_is_the_distance_from_the_extremes_before_the_last_two_stretches():
    means = np.random.default_rng(1).normal(size=900).cumsum()
    starts = [0]
    while starts[-1] < len(means):
        starts.append(int(np.ceil(starts[-1] + max(starts[-1] / 4, 12))))
    expected = np.zeros(len(means))
    for before, start, end in zip(starts[2:], starts[3:], starts[4:], strict=False):
        old, judged = means[:before], means[start + 1 : end + 1]
        margin = 0.9 * max(RUN_LENGTH / start, 1) ** 0.25 * np.ptp(old)
        expected[start + 1 : end + 1] = (judged - judged.clip(old.min(), old.max())) / margin
    assert expected.any()
    np.testing.assert_allclose(follow(means, memory=1e15)[1], expected, atol=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        lambda rng, size: rng.exponential(size=size),
        lambda rng, size: wander(rng, size, 0.9) ** 2,
        lambda rng, size: rng.normal(size=size).cumsum(),
    ],
    ids=["exponential", "skewed and slow", "random walk"],
)
def test_unchanged_means_use_a_small_share_of_the_false_alarms(law):
    rng = np.random.default_rng(1)
    crossed = [np.abs(follow(law(rng, 3_000))[1]).max() >= 1 for _ in range(200)]
    assert np.mean(crossed) / (3_000 / RUN_LENGTH) < 0.1


def test_a_level_that_was_admitted_is_inside():
    envelope, _ = follow(np.random.default_rng(1).normal(size=500))
    assert _score_after_admitting(envelope, 0.0, 50.0) > 1
    assert _score_after_admitting(envelope, 50.0, 50.0) == 0
    assert _score_after_admitting(envelope, 50.0, 70.0) < 1
