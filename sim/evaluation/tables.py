"""Results as rows of text, for the terminal and for the docs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from queuewatch.sim.evaluation.contest import Evaluation
from queuewatch.sim.evaluation.estimates import Estimate
from queuewatch.sim.evaluation.labelled import FileEvaluation, FileScore
from queuewatch.sim.evaluation.scores import Score
from queuewatch.stream.durations import format_duration

_SCENARIO_LEGEND = """\
False alarms are on unchanged runs, over the number asked for. Delay and start error
are in the scenario's unit of time, and a miss counts as the rest of the run. Each
peer was tuned on the scenario itself; queuewatch was not. Brackets hold 95% intervals
from {runs} runs with seed {seed}."""
_FILE_LEGEND = """\
Each peer's limit was set to raise as many alarms on each feed as queuewatch did, and
its best setting was kept. Brackets hold 95% intervals."""


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]

    def trimmed(self) -> "Table":
        """Without the columns that are empty in every row."""
        kept = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)]
        header, *rows = ([row[at] for at in kept] for row in (self.header, *self.rows))
        return Table(self.title, header, rows)


def number(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"


def percent(value: float | None) -> str:
    return "" if value is None else f"{value:.0%}"


def interval(estimate: Estimate | None, show: Callable[[float], str] = number) -> str:
    """A figure with its interval, if the runs were enough to give one.

    >>> interval(Estimate(0.5, 0.25, 0.8), percent)
    '50% (25-80)'
    """
    if estimate is None:
        return ""
    if not math.isfinite(estimate.high):
        return show(estimate.value)
    low, high = (show(end).removesuffix("%") for end in (estimate.low, estimate.high))
    return f"{show(estimate.value)} ({low}-{high})"


def score_tables(evaluation: Evaluation) -> list[Table]:
    """A table of detectors for each scenario. Those with queuewatch alone share one table."""

    def cells(score: Score) -> list[str]:
        found = score.detection
        return [
            interval(score.false_alarms, ratio),
            (interval(found.delay) or "always early") if found else "",
            interval(found.misses, percent) if found else "",
            interval(found.start_error) if found else "",
        ]

    header = ["False alarms", "Delay", "Misses", "Start error"]
    tables, alone = [], []
    for result in evaluation.scenarios:
        if len(result.scores) == 1:
            alone.append([result.scenario, f"{result.interval:g}", *cells(result.scores[0])])
            continue
        rows = [
            [score.detector + " (untuned)" * (score.role == "untuned"), *cells(score)]
            for score in result.scores
        ]
        title = f"{result.scenario}, sampled every {result.interval:g}"
        tables.append(Table(title, ["Detector", *header], rows))
    tables.append(Table("queuewatch", ["Scenario", "Sampled", *header], alone))
    return [table.trimmed() for table in tables]


def causes_table(evaluation: Evaluation) -> Table:
    """The causes that queuewatch's first alarms gave: a confusion table without its zeros."""
    rows = []
    for result in evaluation.scenarios:
        if (found := result.scores[0].detection) and found.causes:
            given = ", ".join(f"{count} {cause}" for cause, count in found.causes.items())
            right = interval(found.right_cause, percent)
            rows.append([result.scenario, f"{result.interval:g}", right, given])
    return Table("Causes", ["Scenario", "Sampled", "Right", "Given"], rows).trimmed()


def overall_table(evaluation: Evaluation) -> Table:
    """Each detector over all scenarios."""
    rows = [
        [
            each.detector,
            str(each.scenarios),
            f"{ratio(each.false_alarms)}, {ratio(each.most_false_alarms)}",
            interval(each.delay),
            interval(each.ours_over_this, ratio),
        ]
        for each in evaluation.overall
    ]
    header = [
        "Detector",
        "Scenarios",
        "False alarms: mean, worst",
        "Delay, geometric mean",
        "queuewatch's delay over this",
    ]
    return Table("Over all scenarios", header, rows).trimmed()


def file_tables(evaluation: FileEvaluation) -> tuple[Table, Table]:
    """Each detector on each feed, and over all feeds."""

    def rate(value: float) -> str:
        return f"{value:.2g}" if value < 10 else number(value)

    def row(score: FileScore) -> list[str]:
        return [
            score.detector,
            str(score.alarms),
            f"{score.found} of {score.incidents}",
            interval(score.precision, percent),
            interval(score.recall, percent),
            ratio(score.f1),
            interval(score.false_alarms_per_day, rate),
            interval(score.delay, format_duration),
            interval(score.start_error, format_duration),
        ]

    header = ["Detector", "Alarms", "Found", "Precision", "Recall", "F1"]
    header += ["False alarms a day", "Delay", "Start error"]
    each = Table("Each feed", ["Feed", *header], [[s.feed, *row(s)] for s in evaluation.feeds])
    overall = Table("Over all feeds", header, list(map(row, evaluation.overall)))
    return each.trimmed(), overall.trimmed()


def explained(evaluation: Evaluation | FileEvaluation) -> tuple[list[Table], str]:
    """The tables that have something to say, and how to read them."""
    if isinstance(evaluation, FileEvaluation):
        several = len(evaluation.feeds) > len(evaluation.overall)
        return list(file_tables(evaluation)[: 1 + several]), _FILE_LEGEND
    tables = [*score_tables(evaluation), causes_table(evaluation), overall_table(evaluation)]
    legend = _SCENARIO_LEGEND.format(runs=evaluation.runs, seed=evaluation.seed)
    return [table for table in tables if table.rows], legend
