"""Welch's test needs independent values: how to get them, and when to doubt that we have."""

import math

import numpy as np

from queuewatch.detectors.analysis.batch_tests import SHORTEST_BATCH
from queuewatch.detectors.analysis.correlation import memory
from queuewatch.detectors.arrays import Floats

# The paper's number of batches, then halved down to the fewest that it would accept.
BATCH_COUNTS = (40, 20, 10)
# The variance of batch means is understated by about the correlation time over the batch length.
# Batches of 10 correlation times are sought, and below 5 there is a warning.
_AMPLE_MEMORIES = 10
_FEWEST_MEMORIES = 5
# Correlation of neighbouring batches, in standard errors, that earns a warning.
_DEPENDENCE_LIMIT = 3.0
# A correlation time of 0.5 is independence. At this one, a 5% test rejects 9% of the time.
_BUNCHED = 0.67


def batch_count(samples: int, remembered: float) -> int:
    """The most batches that are long beside a correlation time of `remembered` samples."""
    needed = max(_AMPLE_MEMORIES * remembered, SHORTEST_BATCH)
    return next((count for count in BATCH_COUNTS if samples // count >= needed), BATCH_COUNTS[-1])


def batch_doubts(
    samples: int, length: int, remembered: float, by_batch: dict[str, tuple[Floats, Floats]]
) -> list[str]:
    needed = math.ceil(_FEWEST_MEMORIES * remembered)
    if length < needed:
        cause = f"each has {length:,} samples and at least {needed:,} are needed"
        if samples // needed >= BATCH_COUNTS[-1]:
            cure = f"Use at most {samples // needed} batches."
        else:
            cure = f"Records of {needed * BATCH_COUNTS[-1]:,} samples or more are needed."
    elif max(_dependence(*values) for values in by_batch.values()) > _DEPENDENCE_LIMIT:
        cause, cure = "each resembles the one before", "Use fewer batches, or longer records."
    else:
        return []
    return [
        f"The batches are too short to be independent: {cause}. "
        f"The p-values may be too small. {cure}"
    ]


def _dependence(a: Floats, b: Floats) -> float:
    """The correlation of neighbouring batches, in standard errors."""
    deviations = np.concatenate([a - a.mean(), [0], b - b.mean()])
    energy = float(np.sum(deviations**2))
    products = float(np.sum(deviations[1:] * deviations[:-1]))
    return products / energy * math.sqrt(len(deviations)) if energy else 0.0


def bunched(gaps: Floats) -> bool:
    """Whether short times between arrivals tend to follow one another."""
    return bool(np.ptp(gaps) > 0) and memory(gaps / gaps.max()).area > _BUNCHED
