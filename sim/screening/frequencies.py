"""Give each factor a frequency of its own, and find where squares and interactions show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from queuewatch.detectors.arrays import Integers
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import LARGEST, check_number, check_positive
from queuewatch.sim.screening.results import term_name

# The run's length grows faster than the square of the number of factors: 1,897 cycles for 20.
MAX_FACTORS = 20
# With fewer cycles than this, the spectrum bends too much across a frequency's neighbours for
# them to stand for the noise at it.
MIN_CYCLES = 32
# Keeps every product of three factors below the Nyquist frequency, with room to spare.
SAMPLES_PER_PERIOD = 16
# Leaves a free ordinate between any two terms, so that their peaks stand apart.
_SPACING = 2
# Below this, a factor's neighbours run into the very low frequencies, where any queue is loud.
FEWEST_CYCLES = 4
# Two frequencies are told apart if they differ by a cycle per run, less a typed period's rounding.
_RESOLUTION = 0.9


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


@dataclass(frozen=True)
class Term:
    factors: tuple[str, ...]
    cycles: float  # In the whole run.


def main_terms(factors: Sequence[Factor], samples: int, interval: float) -> list[Term]:
    check_names([factor.name for factor in factors])
    duration = samples * interval
    terms = [Term((factor.name,), duration / factor.period) for factor in factors]
    for factor, term in zip(factors, terms, strict=True):
        if round(term.cycles, 2) < FEWEST_CYCLES:
            raise InputError(
                f"the runs last {duration:g}s, only {term.cycles:.2g} periods of {factor.name!r}: "
                f"at least {FEWEST_CYCLES * factor.period:g}s are needed, and 30 periods are better"
            )
        if term.cycles > samples / 2 - 1:
            raise InputError(
                f"a sample every {interval:g}s cannot follow {factor.name!r}, whose period is "
                f"{factor.period:g}s: sample at least every {factor.period / 4:g}s"
            )
    for first, second in combinations(terms, 2):
        if (apart := abs(first.cycles - second.cycles)) < _RESOLUTION:
            longer = f", or record for {duration / apart:.6g}s" if apart > 1e-6 else ""
            raise InputError(
                f"the periods of {first.factors[0]!r} and {second.factors[0]!r} are too close to "
                f"tell apart in {duration:g}s: move them apart{longer}"
            )
    return terms


def second_order_terms(mains: Sequence[Term], samples: int) -> list[Term]:
    """Where squares and interactions show: at sums and differences, folded at Nyquist."""
    terms = []
    for first, second in combinations_with_replacement(mains, 2):
        total = first.cycles + second.cycles
        terms.append(Term(first.factors + second.factors, min(total, samples - total)))
        if first is not second:
            terms.append(Term(first.factors + second.factors, abs(first.cycles - second.cycles)))
    return terms


def testable(products: Sequence[Term], mains: Sequence[Term], samples: int) -> list[Term]:
    """For each pair of factors, the first of its frequencies at which it stands alone."""
    everything = np.array([term.cycles for term in (*mains, *products)])
    chosen: dict[tuple[str, ...], Term] = {}
    for term in products:
        alone = np.count_nonzero(np.abs(everything - term.cycles) < _RESOLUTION) == 1
        if alone and FEWEST_CYCLES <= term.cycles <= samples / 2 - 1:
            chosen.setdefault(term.factors, term)
    return list(chosen.values())


def free_ordinates(terms: Sequence[Term], samples: int) -> Integers:
    # 0 and Nyquist are left out: they have one degree of freedom, not two.
    free = np.arange(1, (samples + 1) // 2)
    for term in terms:
        free = free[np.abs(free - term.cycles) >= _RESOLUTION]
    if not len(free):
        raise InputError(
            f"{samples} samples leave no frequency free to measure the noise at: record for longer"
        )
    return free


def collisions(mains: Sequence[Term], products: Sequence[Term]) -> list[str]:
    notes = []
    for main in mains:
        for other in products:
            if abs(main.cycles - other.cycles) < _RESOLUTION:
                cause = term_name(other.factors)
                notes.append(
                    f"The frequency of {main.factors[0]} is also that of {cause}, so their effects "
                    "are mixed. `queuewatch screen --plan` gives periods that do not collide."
                )
                break
    return notes
