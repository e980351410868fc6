"""The statistics of one batch, and Welch's test between two sets of batches.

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
    means = float(a.mean()), float(b.mean())
    errors = standard_error(a), standard_error(b)
    return TwoSampleTest(name, *_student(means[0] - means[1], errors, (len(a), len(b))), *means)


def welch_of_logs(name: str, a: Floats, b: Floats) -> TwoSampleTest:
    """The same for the logarithms of the means of two sets of powers, with jackknife errors."""
    a, b = a + _ROUNDING**2, b + _ROUNDING**2
    means = float(a.mean()), float(b.mean())
    errors = _error_of_log(a), _error_of_log(b)
    difference = math.log(means[0] / means[1])
    return TwoSampleTest(name, *_student(difference, errors, (len(a), len(b))), *means)


def _error_of_log(values: Floats) -> float:
    each_left_out = np.maximum(values.sum() - values, values.min())
    return standard_error((len(values) - 1) * np.log(each_left_out))


def standard_error(values: Floats) -> float:
    return max(float(values.std(ddof=1)) / math.sqrt(len(values)), _ROUNDING)


def _student(
    difference: float, errors: tuple[float, float], counts: tuple[int, int]
) -> tuple[float, float, float]:
    """The statistic, Welch and Satterthwaite's degrees of freedom, and the two-sided p-value."""
    error = math.hypot(*errors)
    freedom = 1 / sum((e / error) ** 4 / (n - 1) for e, n in zip(errors, counts, strict=True))
    statistic = difference / error
    return statistic, freedom, float(2 * special.stdtr(freedom, -abs(statistic)))
