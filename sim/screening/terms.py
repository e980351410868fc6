"""Where in the spectrum each factor, square and interaction shows, in cycles per run."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from queuewatch.detectors.arrays import Integers
from queuewatch.detectors.errors import InputError
from queuewatch.sim.screening.frequencies import Factor, check_names
from queuewatch.sim.screening.results import term_name

# Below this, a factor's neighbours run into the very low frequencies, where any queue is loud.
FEWEST_CYCLES = 4
# Two frequencies are told apart if they differ by a cycle per run, less a typed period's rounding.
_RESOLUTION = 0.9


@dataclass(frozen=True)
class Term:
    factors: tuple[str, ...]
    cycles: float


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
