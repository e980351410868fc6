"""Lag-window estimates of a spectrum, and the ratio of two.

From section III of Fishman and Kiviat, "The analysis of simulation-generated time series",
Management Science 13, 1967.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft, special

from queuewatch.detectors.analysis.correlation import (
    centred,
    lagged_products,
    prewhitened,
    whitening_gain,
)
from queuewatch.detectors.analysis.inputs import count_present, require_count
from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError

Window = Literal["bartlett", "tukey", "parzen"]


class _Shape(NamedTuple):
    """A window's weights at lags from 0 to 1, and their integral and its square's over -1 to 1."""

    weights: Callable[[Floats], Floats]
    area: float
    energy: float


_SHAPES: dict[str, _Shape] = {
    "bartlett": _Shape(lambda u: 1 - u, 1, 2 / 3),
    "tukey": _Shape(lambda u: (1 + np.cos(np.pi * u)) / 2, 1, 3 / 4),
    "parzen": _Shape(
        lambda u: np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), 3 / 4, 151 / 280
    ),
}

# Fewer lags give a curve too coarse to read.
_FEWEST_LAGS = 16
# Tukey's window can give a negative estimate. It is raised to this share of the largest.
_FLOOR = 1e-12


@dataclass(frozen=True, eq=False)
class Estimate:
    """A spectrum at `lags + 1` frequencies, from zero to Nyquist.

    Attributes:
        frequencies: Cycles per unit of time.
        density: The paper's g. Its integral over angular frequency is the variance.
        log_variance: The variance of the logarithm of each estimate (equation 3.19).
    """

    frequencies: Floats
    density: Floats
    log_variance: Floats

    @property
    def degrees_of_freedom(self) -> Floats:
        return 2 / self.log_variance

    def band(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper confidence limit at each frequency (equation 5.11)."""
        factor = _factor(self.log_variance, confidence)
        return self.density / factor, self.density * factor


@dataclass(frozen=True, eq=False)
class Ratio:
    """The second of two spectra over the first, and the variance of its logarithm."""

    frequencies: Floats
    ratio: Floats
    log_variance: Floats

    def bound(self, confidence: float = 0.95) -> Floats:
        """Equal spectra give a ratio between this and its inverse (equation 5.16)."""
        return _factor(self.log_variance, confidence)

    def outside(self, confidence: float = 0.95) -> float:
        """The share of frequencies at which the ratio passes its bound."""
        return float(np.mean(np.abs(np.log(self.ratio)) > np.log(self.bound(confidence))))


def _factor(log_variance: Floats, confidence: float) -> Floats:
    factor: Floats = np.exp(special.ndtri((1 + confidence) / 2) * np.sqrt(log_variance))
    return factor


def _shape(window: Window) -> _Shape:
    if window not in _SHAPES:
        raise InputError(f"window must be one of {', '.join(_SHAPES)}, not {window!r}")
    return _SHAPES[window]


def choose_lags(samples: int, reach: float, window: Window, period: float = 0.0) -> int:
    """A window long enough for correlation of this `reach`, and to set a cycle of `period` apart.

    For Parzen's window and a correlogram that decays exponentially, the first rule gives about
    the least squared error at frequency zero. The other windows get the same variance.
    """
    lags = max(4 * reach * (samples / reach) ** 0.2, 6 * period)
    lags *= _SHAPES["parzen"].energy / _shape(window).energy
    return min(max(math.ceil(lags), _FEWEST_LAGS), samples // 3)


def estimate(
    series: Floats, lags: int, window: Window, prewhiten: bool, interval: float = 1.0
) -> Estimate:
    """Equation 3.14. Products are divided by the count of samples, not of pairs, which keeps
    Bartlett's and Parzen's estimates positive.
    """
    shape, samples = _shape(window), count_present(series)
    if require_count("lags", lags, 2) > samples // 2:
        raise InputError(
            f"the input is too short for {lags} lags, which need at least {2 * lags} samples: "
            f"with {samples}, use at most {samples // 2}"
        )
    series, weight = prewhitened(series) if prewhiten else (series, 0.0)
    covariances = lagged_products(centred(series), lags) / count_present(series)
    cycles = np.linspace(0, 0.5, lags + 1)
    density = fft.dct(covariances * shape.weights(2 * cycles), type=1) / np.pi
    # Subtracting the sample's own mean has taken this share of the power near zero.
    density[0] /= 1 - shape.area * lags / samples
    density = np.maximum(density, _FLOOR * max(density.max(), _FLOOR))
    log_variance = np.full(lags + 1, shape.energy * lags / samples)
    log_variance[[0, -1]] *= 2
    return Estimate(
        cycles / interval, density * interval / whitening_gain(weight, cycles), log_variance
    )


def ratio(first: Estimate, second: Estimate) -> Ratio:
    """Two independent estimates, made with the same lags, set against each other."""
    return Ratio(
        first.frequencies, second.density / first.density, first.log_variance + second.log_variance
    )
