"""Figures with their 95% confidence intervals. Each is None where there is nothing to go on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

_TAIL = 0.025
_NORMAL = 1.96


@dataclass(frozen=True)
class Estimate:
    """A value and its interval. An end that too few runs cannot bound is infinite."""

    value: float
    low: float
    high: float


def mean(values: Sequence[float]) -> Estimate | None:
    """The mean of durations, with Student's interval."""
    if len(values) < 2:
        return Estimate(float(values[0]), 0, math.inf) if values else None
    centre, error = float(np.mean(values)), np.std(values, ddof=1) / math.sqrt(len(values))
    margin = float(special.stdtrit(len(values) - 1, 1 - _TAIL) * error)
    return Estimate(centre, max(0.0, centre - margin), centre + margin)


def median(values: Sequence[float]) -> Estimate | None:
    """The median of durations, with the interval between two order statistics."""
    if not values:
        return None
    ordered = [0.0, *sorted(values), math.inf]
    rank = int(np.sum(special.bdtr(np.arange(len(values)), len(values), 0.5) <= _TAIL))
    return Estimate(float(np.median(values)), ordered[rank], ordered[-1 - rank])


def share(count: int, total: int) -> Estimate | None:
    """A proportion, with Wilson's interval."""
    if not total:
        return None
    centre = count + _NORMAL**2 / 2
    margin = _NORMAL * math.sqrt(count * (total - count) / total + _NORMAL**2 / 4)
    low, high = ((centre + side * margin) / (total + _NORMAL**2) for side in (-1, 1))
    return Estimate(count / total, max(0.0, low), min(1.0, high))


def rate(counts: Sequence[int], exposure: float) -> Estimate:
    """All counts over `exposure`. The exact Poisson interval is widened if alarms cluster."""
    total = sum(counts)
    spread = np.var(counts, ddof=1) / np.mean(counts) if total and len(counts) > 1 else 1
    cluster = max(1.0, float(spread))
    low = special.gammaincinv(total / cluster, _TAIL) if total else 0
    high = special.gammaincinv(total / cluster + 1, 1 - _TAIL)
    return Estimate(total / exposure, *(float(end * cluster / exposure) for end in (low, high)))


def geometric_mean(tops: Sequence[Estimate], bottoms: Sequence[Estimate] = ()) -> Estimate | None:
    """Of `tops`, or of their ratios to `bottoms`. All are means, and are taken as independent."""
    if not tops:
        return None
    logs = sum(math.log(top.value) for top in tops) - sum(math.log(b.value) for b in bottoms)
    margin = math.hypot(*(each.high / each.value - 1 for each in (*tops, *bottoms)))
    return Estimate(*(math.exp((logs + side) / len(tops)) for side in (0, -margin, margin)))
