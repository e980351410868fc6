"""The statistics of a batch, Welch's test between sets of batches, and whether it can be trusted.

From section 4.1 of Morgan and Barton, "Fourier trajectory analysis for system discrimination".
A matrix of batches has one batch in each row.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from queuewatch.detectors.arrays import Floats

Band = tuple[int, int]

# Fewer samples in a batch leave hardly a frequency to compare.
SHORTEST_BATCH = 4
# Series are scaled to a range of about 1, and a spread below this is only rounding.
_ROUNDING = 1e-12
# The share of a batch that is tapered at each end. More would waste samples.
_TAPERED = 0.2
# The paper's number of batches, then halved down to the fewest that it would accept.
BATCH_COUNTS = (40, 20, 10)
# The variance of batch means is understated by about the correlation time over the batch length.
# Batches of 10 correlation times are sought, and below 5 there is a warning.
_AMPLE_MEMORIES = 10
_FEWEST_MEMORIES = 5
# Correlation of neighbouring batches, in standard errors, that earns a warning.
_DEPENDENCE_LIMIT = 3.0


@dataclass(frozen=True)
class TwoSampleTest:
    """Welch's test. As in the paper, `statistic` is positive when A has the larger mean."""

    name: str
    statistic: float
    df: float
    p_value: float
    mean_a: float
    mean_b: float


def magnitudes(batches: Floats) -> Floats:
    """|c_k| of equation 3 for each batch, from k = 0 to Nyquist."""
    result: Floats = np.abs(fft.rfft(batches, axis=-1, norm="forward"))
    return result


def wafm(magnitudes: Floats, band: Band) -> Floats:
    """Equation 9: the mean of 2 pi k |c_k| over a band of indices, both ends included."""
    low, high = band
    weights = 2 * np.pi * np.arange(low, high + 1)
    result: Floats = np.einsum("...k,k", magnitudes[..., low : high + 1], weights / len(weights))
    return result


def unweighted(magnitudes: Floats, band: Band) -> Floats:
    """Equation 9 without its weights."""
    result: Floats = magnitudes[..., band[0] : band[1] + 1].mean(axis=-1)
    return result


def tapered_power(batches: Floats) -> Floats:
    """The variance that each Fourier index holds in each batch.

    The taper removes the false step between a batch's two ends, which would leak into every
    frequency and tie each batch to its neighbours.
    """
    length = batches.shape[1]
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPERED * length), 1)) ** 2
    deviations = batches - batches.mean(axis=1, keepdims=True)
    power: Floats = 2 * magnitudes(deviations * taper) ** 2 / np.mean(taper**2)
    return power


def welch(name: str, a: Floats, b: Floats) -> TwoSampleTest:
    """Whether two sets of independent values have the same mean."""
    error = math.hypot(standard_error(a), standard_error(b))
    freedom = 1 / sum((standard_error(each) / error) ** 4 / (len(each) - 1) for each in (a, b))
    statistic = float(a.mean() - b.mean()) / error
    p_value = float(2 * special.stdtr(freedom, -abs(statistic)))
    return TwoSampleTest(name, statistic, freedom, p_value, float(a.mean()), float(b.mean()))


def standard_error(values: Floats) -> float:
    return max(float(values.std(ddof=1)) / math.sqrt(len(values)), _ROUNDING)


def jackknifed_logs(powers: Floats) -> Floats:
    """Values whose mean is the logarithm of the mean power, and whose error is the jackknife's."""
    powers = powers + _ROUNDING**2
    logs = np.log(np.maximum(powers.sum() - powers, powers.min()))
    return np.asarray(math.log(powers.mean()) + (len(powers) - 1) * (logs.mean() - logs))


def batch_count(samples: int, remembered: float) -> int:
    """The most batches that are long beside a correlation time of `remembered` samples."""
    needed = max(_AMPLE_MEMORIES * remembered, SHORTEST_BATCH)
    return next((count for count in BATCH_COUNTS if samples // count >= needed), BATCH_COUNTS[-1])


def batch_doubts(
    samples: int, length: int, remembered: float, by_batch: dict[str, list[Floats]]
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
