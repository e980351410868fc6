"""Checks on what the analyses are given, and the units in which they work."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError


def as_numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as a flat array in which nothing is infinite."""
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a flat sequence, not one of shape {numbers.shape}")
    if np.isinf(numbers).any():
        raise InputError(f"{name} holds an infinite value: write NaN for a missing sample")
    return numbers


def as_series(values: ArrayLike, name: str, least: int) -> Floats:
    """`values` as an array, if at least `least` of them are present and they vary."""
    series = as_numbers(values, name)
    present = count_present(series)
    if present < least:
        raise InputError(
            f"{name} is too short: it has {present} samples and at least {least} are needed"
        )
    if np.nanmin(series) == np.nanmax(series):
        raise InputError(
            f"{name} is constant, always {np.nanmin(series):.15g}: values that vary are needed"
        )
    return series


def count_present(series: Floats) -> int:
    return len(series) - int(np.count_nonzero(np.isnan(series)))


def origin_and_unit(*series: Floats) -> tuple[float, float]:
    """What to subtract and divide by, so that a huge offset or a tiny scale costs no digits."""
    lows = [float(np.nanmin(values)) for values in series]
    unit = max(float(np.nanmax(values)) - low for values, low in zip(series, lows, strict=True))
    if not math.isfinite(unit + (max(lows) - min(lows))):
        raise InputError("the values are too far apart to subtract: divide them by a constant")
    return min(lows), unit


def require_count(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def require_between(name: str, value: object, low: float, high: float = math.inf) -> float:
    """`value` as a float, if it lies strictly between the two."""
    if not isinstance(value, Real) or not low < float(value) < high:
        limit = f" and less than {high:g}" if high < math.inf else ""
        raise InputError(f"{name} must be more than {low:g}{limit}, not {value!r}")
    return float(value)
