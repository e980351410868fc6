"""Results as rows of text, for the terminal and for the docs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

from queuewatch.sim.evaluation.contest import Evaluation
from queuewatch.sim.evaluation.estimates import Estimate
from queuewatch.sim.evaluation.labelled import FileEvaluation, FileScore
from queuewatch.stream.durations import format_duration
from queuewatch.stream.events import Cause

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


def percent(value: float) -> str:
    return f"{value:.0%}"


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


def scores_table(evaluation: Evaluation) -> Table:
    """Each detector on each scenario."""
    rows = []
    for result in evaluation.scenarios:
        for score in result.scores:
            first, found = score is result.scores[0], score.detection
            rows.append(
                [
                    result.scenario if first else "",
                    f"{result.interval:g}" if first else "",
                    score.detector + (" (untuned)" if score.role == "untuned" else ""),
                    interval(score.false_alarms, ratio),
                    (interval(found.delay) or "always early") if found else "",
                    interval(found.misses, percent) if found else "",
                    interval(found.start_error) if found else "",
                ]
            )
    header = ["Scenario", "Sampled", "Detector", "False alarms", "Delay", "Misses", "Start error"]
    return Table("Each scenario", header, rows).trimmed()


def causes_table(evaluation: Evaluation) -> Table:
    """The confusion table: the cause that queuewatch's first alarm gave, by scenario."""
    causes = get_args(Cause)
    rows = []
    for result in evaluation.scenarios:
        found = result.scores[0].detection
        if found and found.right_cause:
            counts = [str(found.causes.get(cause, "")) for cause in causes]
            right = interval(found.right_cause, percent)
            rows.append([result.scenario, f"{result.interval:g}", *counts, right])
    header = ["Scenario", "Sampled", *(cause.replace("_", " ") for cause in causes), "Right"]
    return Table("The cause that queuewatch gave", header, rows).trimmed()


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

    def row(score: FileScore) -> list[str]:
        return [
            score.detector,
            str(score.alarms),
            f"{score.found} of {score.incidents}",
            interval(score.precision, percent),
            interval(score.recall, percent),
            ratio(score.f1),
            interval(
                score.false_alarms_per_day,
                lambda value: f"{value:.2g}" if value < 10 else number(value),
            ),
            interval(score.delay, format_duration),
            interval(score.start_error, format_duration),
        ]

    header = ["Detector", "Alarms", "Found", "Precision", "Recall", "F1"]
    header += ["False alarms a day", "Delay", "Start error"]
    return (
        Table(
            "Each feed", ["Feed", *header], [[s.feed, *row(s)] for s in evaluation.feeds]
        ).trimmed(),
        Table("Over all feeds", header, [row(score) for score in evaluation.overall]).trimmed(),
    )


def explained(evaluation: Evaluation | FileEvaluation) -> tuple[list[Table], str]:
    """The tables that have something to say, and how to read them."""
    if isinstance(evaluation, FileEvaluation):
        several = len(evaluation.feeds) > len(evaluation.overall)
        return list(file_tables(evaluation)[: 1 + several]), _FILE_LEGEND
    tables = [make(evaluation) for make in (scores_table, causes_table, overall_table)]
    legend = _SCENARIO_LEGEND.format(runs=evaluation.runs, seed=evaluation.seed)
    return [table for table in tables if table.rows], legend
