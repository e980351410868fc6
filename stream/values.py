"""Checks on the arrays that callers hand in, made before any state changes."""

from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError


def as_values(values: Any, what: str = "sample") -> Floats:
    """`values` as a flat array of floats, none of them infinite, in the form kernels take."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(list(values) if isinstance(values, Iterator) else values)
        if array.ndim != 1:
            raise InputError(f"{what}s must be a flat sequence, but have the shape {array.shape}")
        if array.dtype.kind not in "fiub":
            for position, value in enumerate(values if isinstance(values, list) else array):
                if not isinstance(value, Real | Decimal):
                    raise InputError(f"{what} {position} must be a number, not {value!r}")
        floats: Floats = np.require(array, np.float64, ["C", "A", "W"])
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{what}s must be a flat sequence of numbers: {error}") from None
    if np.isinf(floats).any():
        position = int(np.isinf(floats).argmax())
        raise InputError(f"{what} {position} must be a finite number, not {floats[position]}")
    return floats
