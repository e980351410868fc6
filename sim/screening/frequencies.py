"""Give each factor a frequency at which nothing else will show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import LARGEST, check_number, check_positive

# The run's length grows faster than the square of the number of factors: 1,897 cycles for 20.
MAX_FACTORS = 20
# With fewer cycles than this, the spectrum bends too much across a frequency's neighbours for
# them to stand for the noise at it.
MIN_CYCLES = 32
# Keeps every product of three factors below the Nyquist frequency, with room to spare.
SAMPLES_PER_PERIOD = 16
# Leaves a free ordinate between any two terms, so that their peaks stand apart.
_SPACING = 2


@dataclass(frozen=True)
class Factor:
    """An input that was moved by `amplitude * sin(2 pi t / period + phase)`.

    t counts from the run's first sample. Without an `amplitude` there is no gain to report.
    """

    name: str
    period: float
    amplitude: float | None = None
    phase: float = 0.0

    def __post_init__(self) -> None:
        check_positive(f"the period of {self.name!r}", self.period)
        if self.amplitude is not None:
            check_positive(f"the amplitude of {self.name!r}", self.amplitude)
        check_number(f"the phase of {self.name!r}", self.phase, least=-LARGEST)


@dataclass(frozen=True)
class Design:
    """How to run an experiment: each factor's period, and how long and how often to record."""

    periods: dict[str, float]
    duration: float
    interval: float
    samples: int


def design(factors: Sequence[str], period: float) -> Design:
    """Periods from `period` down to two thirds of it, each a whole number of times in the run.

    >>> plan = design(["workers", "batch size"], period=600)
    >>> plan.duration, [round(period) for period in plan.periods.values()]
    (19200, [600, 565])
    """
    check_names(factors)
    check_positive("period", period)
    cycles = choose_cycles(len(factors))
    duration = cycles[0] * period
    periods = {name: duration / count for name, count in zip(factors, cycles, strict=True)}
    return Design(periods, duration, period / SAMPLES_PER_PERIOD, cycles[0] * SAMPLES_PER_PERIOD)


def choose_cycles(count: int) -> list[int]:
    """Cycles per run for `count` factors, such that no harmonic or interaction hits another.

    The offsets are marks on a ruler on which no distance occurs twice (Mian and Chowla's), so all
    sums and differences are distinct, and a + b - c is never a fourth frequency. They lie within
    half the lowest frequency, so differences fall below the factors and sums above them. That
    also makes for a fair race, since a queue passes slow swings better than fast ones.

    >>> choose_cycles(4)
    [32, 34, 38, 46]
    """
    marks = [0]
    while len(marks) < count:
        taken = {high - low for low, high in combinations(marks, 2)}
        mark = marks[-1] + 1
        while any(mark - earlier in taken for earlier in marks):
            mark += 1
        marks.append(mark)
    lowest = max(MIN_CYCLES, 2 * _SPACING * marks[-1] + 1)
    return [lowest + _SPACING * mark for mark in marks]


def check_names(names: Sequence[str]) -> None:
    if not 1 <= len(names) <= MAX_FACTORS:
        raise InputError(f"an experiment takes 1 to {MAX_FACTORS} factors, not {len(names)}")
    for first, second in combinations(names, 2):
        if first == second:
            raise InputError(f"the factor {first!r} is named twice")
