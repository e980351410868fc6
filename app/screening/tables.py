"""The results of `screen` as tables for people."""

from rich.table import Table

from queuewatch.analysis.reports import new_table
from queuewatch.analysis.verdicts import format_p
from queuewatch.printing import printable
from queuewatch.sim.screening.frequencies import Design
from queuewatch.sim.screening.results import Screening, direction


def effects_table(found: Screening) -> Table:
    """Every factor, and the squares and interactions that are significant."""
    table = new_table("Factor", "Period", "Swing", "Gain", "Phase", "Ratio", "p", "Effect")
    for effect in found.factors + [each for each in found.second_order if each.significant]:
        table.add_row(
            printable(effect.name),
            f"{effect.period:.4g}s" if effect.period < 1e4 else f"{effect.period:.0f}s",
            f"{effect.amplitude:.3g}",
            f"{effect.gain:.3g}" if effect.gain is not None and effect.significant else "",
            f"{effect.phase:.0f}°" if effect.phase is not None and effect.significant else "",
            f"{effect.spectral_ratio:.3g}",
            format_p(effect.p_value),
            direction(effect) or ("yes" if effect.significant else "no"),
        )
    return table


def design_table(plan: Design) -> Table:
    table = new_table("Factor", "Period", "Cycles")
    for name, period in plan.periods.items():
        table.add_row(printable(name), f"{period:.7g}s", f"{plan.duration / period:.0f}")
    return table
