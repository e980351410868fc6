"""Numbers, durations and rates, rounded as a person would say them."""

from dataclasses import dataclass
from itertools import pairwise

from queuewatch.stream.durations import DAY, HOUR, MINUTE, format_duration

_SUFFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))
_SPELLED_OUT = 10_000  # Numbers under this are written in full.
_PERIODS = ((1.0, "a second"), (MINUTE, "a minute"), (HOUR, "an hour"), (DAY, "a day"))
_UNITS = ((DAY, "d"), (HOUR, "h"), (MINUTE, "m"), (1.0, "s"))
_FEW = 5  # From this many of a unit, the next smaller one is not worth saying.


def amount(number: float, digits: int = 2) -> str:
    """A number with at least so many significant digits.

    >>> [amount(number) for number in (0.034, 7.25, 123, 3_312, 48_900, 1_234_567)]
    ['0.034', '7.2', '123', '3,300', '49k', '1.2M']
    """
    rounded = float(f"{number:.{max(digits, 3 if 100 <= abs(number) < 1_000 else 0)}g}")
    if abs(rounded) >= 1e15 or 0 < abs(rounded) < 1e-6:
        return f"{rounded:.{digits}g}"
    if abs(rounded) >= _SPELLED_OUT and digits <= 4:
        size, suffix = next(pair for pair in _SUFFIXES if abs(rounded) >= pair[0])
        return f"{rounded / size:.4g}{suffix}"
    return f"{rounded:z,.9f}".rstrip("0").rstrip(".") if abs(rounded) < 1e6 else f"{rounded:,.0f}"


def exactly(number: float) -> str:
    """A number that the reader may look for elsewhere, such as a limit."""
    return amount(number, 12 if float(number).is_integer() else 4)


def amounts(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show roughly how far apart they are."""
    apart, largest = abs(first - second), max(abs(first), abs(second))
    digits = next((d for d in range(2, 13) if apart * 10 ** (d - 1) >= largest), 3)
    digits = digits if largest > 1_000 else min(digits, 3)
    if abs(first) < min(largest, 1) / 10:  # Beside the other, it is nothing.
        first = 0.0
    return amount(first, digits), amount(second, digits)


def roughly(seconds: float, few: float = _FEW) -> str:
    """A duration in whole units, so that 2.1m is not read as millions.

    >>> [roughly(seconds) for seconds in (0.0262, 10.9, 126, 372, 3_599, 9_000, 200_000)]
    ['26ms', '11s', '2m 6s', '6m', '1h', '2h 30m', '2d 8h']
    """
    for (size, unit), (part, small) in pairwise(_UNITS):
        whole, rest = divmod(round(seconds / part), round(size / part))
        if whole >= few:
            return f"{seconds / size:,.0f}{unit}"
        if whole:
            return f"{whole}{unit} {rest}{small}" if rest else f"{whole}{unit}"
    return format_duration(round(seconds) if seconds >= 1 else float(f"{seconds:.2g}"))


@dataclass(frozen=True)
class Clock:
    """How times are worded: in seconds, or else in samples."""

    timed: bool

    def duration(self, span: float) -> str:
        if self.timed:
            return roughly(span)
        return f"{span:,.0f} sample{'s' * (round(span) != 1)}"

    def pace(self, rate: float) -> str:
        if not self.timed:
            return f"{amount(rate)} a sample"
        span, words = next((pair for pair in _PERIODS if rate * pair[0] >= 1), _PERIODS[-1])
        return f"{amount(rate * span)} {words}"
