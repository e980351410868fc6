"""A published value beside ours, and the range in which ours has to fall."""

import math
from dataclasses import dataclass


def figure(value: float | str, digits: int = 6) -> str:
    """A number with the digits that are worth reading. Text is kept as it is."""
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 10 ** min(digits, 4) else f"{value:.{digits}g}"


@dataclass(frozen=True)
class Tolerance:
    """A closed range. NaN is in none."""

    low: float
    high: float
    text: str

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


def within(margin: float, of: float) -> Tolerance:
    return Tolerance(of - margin, of + margin, f"{figure(of)} ± {figure(margin, 3)}")


def within_percent(percent: float, of: float) -> Tolerance:
    margin = abs(of) * percent / 100
    return Tolerance(of - margin, of + margin, f"{figure(of)} ± {percent:g}%")


def between(low: float, high: float) -> Tolerance:
    return Tolerance(low, high, f"{figure(low)} to {figure(high)}")


def at_least(low: float) -> Tolerance:
    return Tolerance(low, math.inf, f"at least {figure(low)}")


def at_most(high: float) -> Tolerance:
    return Tolerance(-math.inf, high, f"at most {figure(high)}")


@dataclass(frozen=True)
class Finding:
    """One result of a paper.

    `published` is the number as printed, or the paper's claim in a few words. Where it is a
    misprint, `tolerance` surrounds the right value and `remark` says why.
    """

    what: str
    published: float | str
    ours: float
    tolerance: Tolerance
    remark: str = ""

    @property
    def holds(self) -> bool:
        return self.ours in self.tolerance

    @property
    def digits(self) -> int:
        """How many digits of `ours` matter: enough to place it within the tolerance."""
        width = self.tolerance.high - self.tolerance.low
        share = abs(self.ours) / width if width else 0
        return max(3, 2 + math.ceil(math.log10(share))) if 0 < share < math.inf else 3
