"""The tables of docs/evaluation.md that come from `queuewatch evaluate production`."""

import math
from collections.abc import Callable
from statistics import median

import click

from benchmarks.detection import SEED, as_markdown
from benchmarks.tables import extent, markdown, show
from queuewatch.sim.evaluation import Workers
from queuewatch.sim.evaluation.tables import percent, ratio
from queuewatch.sim.production import layout
from queuewatch.sim.production.scoring import ProductionEvaluation, evaluate_production
from queuewatch.stream.durations import format_duration

RUNS = 20


def duration(seconds: float) -> str:
    return format_duration(round(seconds)) if math.isfinite(seconds) else "over a day"


def by_queue(alone: ProductionEvaluation, counted: ProductionEvaluation) -> str:
    """Delays and pages beside the rule's. The pages are those from the length alone."""
    rows = [
        [
            each.shape,
            *map(duration, (each.delay, with_counts.delay, each.rule_delay)),
            percent(each.rule_found),
            *map(ratio, (each.first_week, each.pages, each.rule_pages)),
        ]
        for each, with_counts in zip(alone.shapes, counted.shapes, strict=True)
    ]
    header = ["Queue", "Delay", "With counts", "Rule's delay", "Rule found", "Pages in week 1"]
    table = markdown([*header, "Pages a week, later", "Rule's pages"], rows)
    return f"{table}\n\n{alone.runs} months of each queue, with seed {alone.seed}."


def over_all_queues(evaluation: ProductionEvaluation) -> dict[str, str]:
    def across(field: str, spell: Callable[[float], str]) -> str:
        values = [getattr(each, field) for each in evaluation.shapes]
        return extent([value for value in values if value is not None], spell)

    ratios = [each.delay / each.rule_delay for each in evaluation.shapes]
    return {
        "Delay over the rule's": f"{extent(ratios, ratio)}, median {ratio(median(ratios))}",
        "Backlogs found": across("found", percent),
        "Of those, critical during the fault": across("critical", percent),
        "Of those, untidy": across("untidy", percent),
        "Median time from drained to `recovered`": across("recovery", duration),
        "Pages in week 1": across("first_week", ratio),
        "Pages a week, later": across("pages", ratio),
        "Of those, critical": across("critical_pages", ratio),
    }


def summaries(alone: ProductionEvaluation, counted: ProductionEvaluation) -> dict[str, str]:
    left, right = over_all_queues(alone), over_all_queues(counted)
    rows = [[what, left[what], right[what]] for what in left]
    silences = extent((each.silence_found for each in counted.shapes), percent)
    overall = markdown(["Lowest and highest queue", "From the length alone", "With counts"], rows)
    overall += f"\n\nWith counts, {silences} of stopped producers were found."
    return {
        "production-queues": by_queue(alone, counted),
        "production-overall": overall,
        "flows-causes": as_markdown(layout.confusion_table(counted)),
        "flows-forecasts": as_markdown(layout.forecasts_table(counted)),
    }


@click.command()
@click.option("--runs", type=click.IntRange(1), default=RUNS, show_default=True)
@click.option("--seed", default=SEED, show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Processes. [default: all cores]")
@click.option("--write", is_flag=True, help="Rewrite the tables of docs/evaluation.md.")
def main(runs: int, seed: int, jobs: int | None, write: bool) -> None:
    """Measure from the length alone and with flows. Print every table, then the summaries."""
    evaluations = []
    with Workers(jobs) as workers:
        for flows in (False, True):
            evaluations.append(
                evaluate_production(flows=flows, runs=runs, seed=seed, workers=workers)
            )
            tables, legend = layout.production_tables(evaluations[-1])
            for table in tables:
                click.echo(f"{table.title}\n\n{as_markdown(table)}\n")
            click.echo(f"{legend}\n")
    show(summaries(*evaluations), "evaluation.md", write=write)


if __name__ == "__main__":
    main()
