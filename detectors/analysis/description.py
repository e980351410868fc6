"""One series in the frequency domain, after Fishman and Kiviat: its memory, mean and cycles."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from queuewatch.detectors.analysis.correlation import autocorrelation, memory
from queuewatch.detectors.analysis.cycles import Peak, find_peaks
from queuewatch.detectors.analysis.inputs import (
    as_series,
    count_present,
    origin_and_unit,
    require_between,
)
from queuewatch.detectors.analysis.lag_windows import Estimate, Window, choose_lags, estimate
from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError

# With fewer, even the shortest lag window leaves next to no degrees of freedom.
FEWEST_SAMPLES = 50
# With fewer independent observations, a queue's longest excursions have seldom been seen.
_FEWEST_INDEPENDENT = 100
# A window shorter than so many times the correlogram's reach cuts off much of it.
_SHORTEST_WINDOW = 3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What `spectrum` found. Times are in the unit of `interval`.

    Attributes:
        samples: How many were present.
        correlation_time: The area under the autocorrelation (equation 2.13).
        standard_error: Of the mean, allowing for the correlation (equation 2.28).
        mean_interval: The confidence interval for the long-run mean.
        autocorrelation: At lags from 0 to `lags`.
        warnings: Reasons to doubt the figures, as sentences.
    """

    samples: int
    interval: float
    lags: int
    window: Window
    prewhitened: bool
    confidence: float
    mean: float
    variance: float
    correlation_time: float
    standard_error: float
    mean_interval: tuple[float, float]
    autocorrelation: Floats
    estimate: Estimate
    peaks: list[Peak]
    warnings: list[str]

    @property
    def duration(self) -> float:
        return self.samples * self.interval

    @property
    def independent_observations(self) -> float:
        """How many independent samples would give the mean as precisely (equation 2.30)."""
        return self.duration / (2 * self.correlation_time)

    def run_length(self, margin: float) -> float:
        """The length of record that gives the mean to within `margin` either way."""
        margin = require_between("the margin", margin, 0)
        shortfall = float(special.ndtri((1 + self.confidence) / 2)) * self.standard_error / margin
        return self.duration * shortfall * shortfall


def spectrum(
    values: ArrayLike,
    *,
    interval: float = 1.0,
    lags: int | None = None,
    window: Window = "parzen",
    prewhiten: bool = True,
    confidence: float = 0.95,
) -> Spectrum:
    """Analyse evenly spaced samples. NaN is a missing one.

    Args:
        interval: The time between samples.
        lags: The length of the lag window. More resolve finer detail, with more noise. By
            default it follows from the series' own memory and cycles.
        prewhiten: Flatten the spectrum before it is smoothed, and undo that afterwards.

    >>> noise = np.random.default_rng(1).normal(size=100_000)
    >>> round(spectrum(np.convolve(noise, np.ones(10))).correlation_time)
    5
    """
    interval = require_between("interval", interval, 0)
    confidence = require_between("confidence", confidence, 0, 1)
    series = as_series(values, "the series", FEWEST_SAMPLES)
    origin, unit = origin_and_unit(series)
    series = (series - origin) / unit
    samples = count_present(series)
    if 2 * count_present(np.diff(series)) < samples:
        raise InputError(
            "the series is too sparse: most samples need a neighbour, so use a wider interval"
        )

    peaks, reach = find_peaks(series, interval), memory(series).reach
    suitable = choose_lags(samples, reach, window, peaks[0].period / interval if peaks else 0)
    lags = suitable if lags is None else lags
    curve = estimate(series, lags, window, prewhiten, interval)

    variance = float(np.nanvar(series))
    correlation_time = math.pi * float(curve.density[0]) / variance / 2
    error = math.sqrt(2 * variance * correlation_time / (samples * interval))
    below, above = _limits(series, float(curve.degrees_of_freedom[0]), confidence)
    mean = origin + unit * float(np.nanmean(series))
    with np.errstate(over="ignore"):
        curve = replace(curve, density=curve.density * unit * unit)
    return Spectrum(
        samples=samples,
        interval=interval,
        lags=int(lags),
        window=window,
        prewhitened=prewhiten,
        confidence=confidence,
        mean=mean,
        variance=variance * unit * unit,
        correlation_time=correlation_time,
        standard_error=error * unit,
        mean_interval=(mean - below * error * unit, mean + above * error * unit),
        autocorrelation=autocorrelation(series, lags),
        estimate=curve,
        peaks=peaks,
        warnings=_doubts(samples, correlation_time / interval, lags, reach, suitable),
    )


def _limits(series: Floats, freedom: float, confidence: float) -> tuple[float, float]:
    """How many standard errors the interval reaches below the mean, and above it.

    A record that misses a queue's rare long excursions has a low mean and a low standard error
    at once. So Student's limits are bent by the skewness of batch means, with the cubic that
    removes the first term of the statistic's Edgeworth expansion.
    """
    quantile = float(special.stdtrit(freedom, (1 + confidence) / 2))
    present = series[~np.isnan(series)]
    count = min(max(round(freedom), 3), len(present))
    means = present[: len(present) // count * count].reshape(count, -1).mean(axis=1)
    means -= means.mean()
    spread = float(np.sum(means**2)) ** 1.5
    bend = float(np.sum(means**3)) / spread / 6 if spread else 0.0
    if abs(bend) < 1e-6:
        return quantile, quantile

    def bent(limit: float) -> float:
        return (math.cbrt(1 + 6 * bend * (limit - bend)) - 1) / (2 * bend)

    return bent(quantile), -bent(-quantile)


def _doubts(samples: int, correlation: float, lags: int, reach: float, suitable: int) -> list[str]:
    """All arguments count samples."""
    doubts = []
    independent = samples / (2 * correlation)
    if independent < _FEWEST_INDEPENDENT:
        doubts.append(
            f"The record is too short for its memory, or its level drifts: it is worth "
            f"{independent:.2g} independent observations and about {_FEWEST_INDEPENDENT} are "
            "needed. The true correlation time may be longer, and the interval too narrow."
        )
    if lags < min(_SHORTEST_WINDOW * reach, suitable):
        doubts.append(
            f"The correlation outlasts {lags} lags, so the correlation time may come out too "
            f"short. About {suitable} lags are needed."
        )
    return doubts
