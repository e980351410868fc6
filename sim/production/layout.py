"""The results of the suite `production` as rows of text."""

import math
from statistics import median

from queuewatch.sim.evaluation.tables import Table, percent, ratio
from queuewatch.sim.production.scoring import ProductionEvaluation
from queuewatch.stream.durations import format_duration

LEGEND = """\
The rule is "above X for Y", with X fitted to two healthy weeks of each queue and the Y
that turned out quickest. Delays are geometric means; a miss counts as the whole fault,
90 minutes. {runs} months of each queue with seed {seed}, {given}."""


def backlogs_table(evaluation: ProductionEvaluation) -> Table:
    rows = [
        [
            each.shape,
            _duration(each.delay),
            _duration(each.rule_delay),
            ratio(each.delay / each.rule_delay),
            *map(_share, (each.found, each.rule_found, each.critical, each.untidy)),
            _duration(each.recovery),
        ]
        for each in evaluation.shapes
    ]
    middle = median(each.delay / each.rule_delay for each in evaluation.shapes)
    header = ["Queue", "Delay", "Rule's delay", "Ratio", "Found", "Rule found", "Critical"]
    header += ["Untidy", "Drained to recovered"]
    return Table("Backlogs", header, [*rows, ["Median", "", "", ratio(middle), *[""] * 5]])


def pages_table(evaluation: ProductionEvaluation) -> Table:
    rows = [
        [e.shape, *map(ratio, (e.first_week, e.pages, e.critical_pages, e.rule_pages))]
        for e in evaluation.shapes
    ]
    header = ["Queue", "First week", "A week after that", "Critical, a week", "Rule, a week"]
    return Table("Pages on a healthy queue", header, rows)


def silences_table(evaluation: ProductionEvaluation) -> Table:
    rows = [[each.shape, percent(each.silence_found)] for each in evaluation.shapes]
    return Table("Producers stop", ["Queue", "Found"], rows)


def confusion_table(evaluation: ProductionEvaluation) -> Table:
    """The faults' own names come first, so that right answers lie on the diagonal."""
    causes = evaluation.causes
    others = {name for given in causes.values() for name in given} - {*causes, "missed"}
    names = [*causes, *sorted(others), "missed"]
    rows = []
    for fault, given in causes.items():
        found = sum(given.values()) - given.get("missed", 0)
        right = percent(given.get(fault, 0) / found) if found else ""
        rows.append([fault, *(str(given.get(name, "")) for name in names), right])
    return Table("The cause on the last alarm", ["Fault", *names, "Right, of those found"], rows)


def forecasts_table(evaluation: ProductionEvaluation) -> Table:
    rows = [
        [e.traffic, e.figure, *map(_share, (e.given, e.median_error, e.worst_tenth_error))]
        for e in evaluation.forecasts
    ]
    header = ["Traffic", "Figure", "Given", "Median error", "9 in 10 are within"]
    return Table("Forecasts", header, rows)


def production_tables(evaluation: ProductionEvaluation) -> tuple[list[Table], str]:
    """All the tables, and how to read them."""
    makers = backlogs_table, pages_table, silences_table, confusion_table, forecasts_table
    given = "with both counters" if evaluation.flows else "from the length alone"
    legend = LEGEND.format(runs=evaluation.runs, seed=evaluation.seed, given=given)
    return [make(evaluation).trimmed() for make in makers], legend


def _share(value: float | None) -> str:
    return "" if value is None else percent(value)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return format_duration(round(seconds)) if math.isfinite(seconds) else "over a day"
