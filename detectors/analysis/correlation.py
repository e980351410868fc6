"""Autocorrelation, and what follows from it. Lags are in samples, and NaN is a missing one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from queuewatch.detectors.arrays import Floats


def centred(series: Floats) -> Floats:
    """Deviations from the mean, with zero where a sample is missing."""
    return np.nan_to_num(series - np.nanmean(series))


def lagged_products(series: Floats, lags: int) -> Floats:
    """The sum of `series[t] * series[t + lag]` for each lag from 0 to `lags`."""
    size = fft.next_fast_len(len(series) + lags, real=True)
    products: Floats = fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[: lags + 1]
    return products.copy()


def autocorrelation(series: Floats, lags: int) -> Floats:
    """The correlogram of Fishman and Kiviat's equation 3.12, over the pairs that are present."""
    present = ~np.isnan(series)
    if present.all():
        pairs = len(series) - np.arange(lags + 1.0)
    else:
        pairs = np.rint(lagged_products(present.astype(np.float64), lags))
    covariances = lagged_products(centred(series), lags) / np.maximum(pairs, 1)
    if not covariances[0]:  # Beside a far larger series, this one is constant.
        covariances[0] = 1
    correlations: Floats = covariances / covariances[0]
    return correlations


class Memory(NamedTuple):
    """Two rough measures of a correlogram, equal if it decays exponentially.

    Attributes:
        area: The correlation time. It is 1/2 for independent samples.
        reach: How far the correlation extends, which is further if noise lies over a slow swell.
    """

    area: float
    reach: float


def memory(series: Floats) -> Memory:
    """Measure the correlogram until it first reaches zero. This needs no lag window."""
    correlations = autocorrelation(series, len(series) // 2)
    positive = correlations[: np.argmax(np.append(correlations, 0) <= 0)]
    area = float(positive.sum() - 0.5)
    second_moment = float(np.sum(positive * np.arange(len(positive)) ** 2.0)) / area
    return Memory(area, max(area, math.sqrt(second_moment / 2)))


def prewhitened(series: Floats) -> tuple[Floats, float]:
    """Weighted differences `x[t] - weight * x[t - 1]`, with a flatter spectrum, and the weight."""
    deviations = series - np.nanmean(series)
    later, earlier = deviations[1:], deviations[:-1]
    # Burg's estimate of the first autocorrelation. Short of 1, the filter can be undone.
    energy = np.nansum(later**2 + earlier**2)
    weight = 2 * np.nansum(later * earlier) / energy if energy else 0.0
    limit = 1 - 1 / len(series)
    weight = float(np.clip(weight, -limit, limit))
    return later - weight * earlier, weight


def whitening_gain(weight: float, frequencies: Floats) -> Floats:
    """The factor by which `prewhitened` multiplies a spectrum, at so many cycles a sample."""
    gain: Floats = (1 - weight) ** 2 + 4 * weight * np.sin(np.pi * frequencies) ** 2
    return gain
