"""Every simulated figure of docs/evaluation.md, through the code of `queuewatch evaluate`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median
from typing import get_args

import click

from benchmarks.tables import DOCS, extent, markdown, paragraph, rewrite
from queuewatch.sim.evaluation import (
    STANDARD_PEERS,
    SUITES,
    Evaluation,
    Scenario,
    Workers,
    evaluate,
    find_peer,
)
from queuewatch.sim.evaluation.scores import BEST_PEER, Result, Score
from queuewatch.sim.evaluation.tables import (
    Table,
    interval,
    number,
    overall_table,
    percent,
    ratio,
)
from queuewatch.stream.detector import PARTS
from queuewatch.stream.events import Cause

# Not the default of `queuewatch evaluate`, on which the detector is developed.
SEED = 2032


def as_markdown(table: Table) -> str:
    table = table.trimmed()
    return markdown(table.header, table.rows)


def delay_of(score: Score | None) -> str:
    return number(score.delay.value) if score and score.delay else ""


def delays(evaluation: Evaluation) -> str:
    """A row for each scenario, with a column of delays for each detector."""
    others = [each.detector for each in evaluation.overall[1:] if each.detector != BEST_PEER]

    def row(result: Result) -> list[str]:
        ours, best = result.scores[0], result.score_of(BEST_PEER)
        both = ours.delay and best and best.delay
        return [
            result.scenario,
            f"{result.interval:g}",
            interval(ours.false_alarms, ratio),
            interval(ours.delay),
            *(delay_of(result.score_of(name)) for name in others),
            ratio(ours.delay.value / best.delay.value) if both else "",
            percent(ours.detection.misses.value) if ours.delay else "",
        ]

    header = ["Scenario", "Sampled every", "Our false alarms", "queuewatch", *others]
    rows = [row(result) for result in evaluation.scenarios]
    return as_markdown(Table("", [*header, "Ours over best peer", "Our misses"], rows))


def calibration(evaluation: Evaluation) -> str:
    """A row for each queue, with a column of false alarms for each interval."""
    rows: dict[str, list[str]] = {}
    for result in evaluation.scenarios:
        cell = interval(result.scores[0].false_alarms, ratio)
        rows.setdefault(result.scenario, [result.scenario]).append(cell)
    intervals = dict.fromkeys(result.interval for result in evaluation.scenarios)
    header = ["Queue", *(f"Sampled every {each:g}" for each in intervals)]
    return markdown(header, rows.values())


def case(result: Result) -> str:
    return f"{result.scenario}, sampled every {result.interval:g}"


def false_alarms_in_brief(evaluation: Evaluation) -> str:
    ours = evaluation.overall[0]
    worst = max(evaluation.scenarios, key=lambda result: result.scores[0].false_alarms.value)
    return (
        f"False alarms come to {ratio(ours.false_alarms)} on average, "
        f"and {ratio(ours.most_false_alarms)} at worst ({case(worst)})."
    )


def calibration_in_brief(evaluation: Evaluation) -> str:
    recoveries = max(result.scores[0].recoveries for result in evaluation.scenarios)
    return paragraph(
        false_alarms_in_brief(evaluation),
        f"In the same unit, `recovered` events come to at most {ratio(recoveries)}.",
    )


def contest_in_brief(evaluation: Evaluation) -> str:
    """How queuewatch does beside the best peer: on the whole, and where it does worst."""
    ratios = [
        (ours.value / best.delay.value, case(result))
        for result in evaluation.scenarios
        if (ours := result.scores[0].delay) and (best := result.score_of(BEST_PEER)) and best.delay
    ]
    if not ratios:
        return paragraph(false_alarms_in_brief(evaluation))
    [best_peer] = (each for each in evaluation.overall if each.detector == BEST_PEER)
    worst, where = max(ratios)
    misses = max(
        result.scores[0].detection.misses.value
        for result in evaluation.scenarios
        if result.scores[0].delay
    )
    return paragraph(
        f"queuewatch's delay is {interval(best_peer.ours_over_this, ratio)} of the best peer's.",
        f"It is the slower in {sum(each > 1 for each, _ in ratios)} of {len(ratios)} cases,",
        f"and at worst takes {ratio(worst)} times as long ({where}).",
        f"The largest share of changes that it misses in any case is {percent(misses)}.",
        false_alarms_in_brief(evaluation),
    )


def standings_in_brief(evaluation: Evaluation) -> str:
    return f"{as_markdown(overall_table(evaluation))}\n\n{contest_in_brief(evaluation)}"


def causes_in_brief(evaluation: Evaluation) -> str:
    """For each interval, the switches with the fewest and the most right causes."""
    right: dict[float, list[float]] = {}
    errors = []
    for result in evaluation.scenarios:
        found = result.scores[0].detection
        if found.right_cause:
            right.setdefault(result.interval, []).append(found.right_cause.value)
        if found.start_error:
            errors.append(found.start_error.value)
    shares = (
        f"{percent(median(each))} ({extent(each, percent)}) sampled every {step:g}"
        for step, each in right.items()
    )
    return paragraph(
        f"On the median switch, and from worst to best, it is right in {'; '.join(shares)}.",
        f"The median error of `change_time` is {extent(errors, number)}, depending on the case.",
    )


def causes(evaluation: Evaluation) -> str:
    """The confusion table, with the error of the estimated start."""
    names = get_args(Cause)
    rows = [
        [
            result.scenario,
            f"{result.interval:g}",
            *(str(found.causes.get(name, "")) for name in names),
            interval(found.right_cause, percent),
            interval(found.start_error),
        ]
        for result in evaluation.scenarios
        if (found := result.scores[0].detection)
    ]
    header = ["Scenario", "Sampled every", *(name.replace("_", " ") for name in names)]
    return as_markdown(Table("", [*header, "Right", "Start error"], rows))


def contributions(evaluation: Evaluation) -> str:
    """What each part is worth, on the whole and where it matters most."""
    rows = []
    for standing in evaluation.overall[1:]:
        slowdowns = [
            (reduced.delay.value / ours.value, f"{result.scenario}, every {result.interval:g}")
            for result in evaluation.scenarios
            if (ours := result.scores[0].delay)
            and (reduced := result.score_of(standing.detector)).delay
        ]
        worst, where = max(slowdowns)
        where = where if worst > 1 else ""
        overall = ratio(1 / standing.ours_over_this.value)
        part = standing.detector.removeprefix("without ")
        rows.append([f"`{part}`", ratio(standing.false_alarms), overall, ratio(worst), where])
    header = ["Left out", "False alarms", "Delay, over the whole detector's", "At worst", "Where"]
    whole = ["Nothing", ratio(evaluation.overall[0].false_alarms), "1", "", ""]
    return markdown(header, [whole, *rows])


def contributions_in_brief(evaluation: Evaluation) -> str:
    factors = {
        each.detector.removeprefix("without "): 1 / each.ours_over_this.value
        for each in evaluation.overall[1:]
    }
    ranked = sorted(factors, key=factors.__getitem__, reverse=True)
    each = ", ".join(f"`{part}` {ratio(factors[part])}" for part in ranked)
    return paragraph(f"Leaving out one part multiplies the delay by: {each}.")


def stricter(scenarios: Sequence[Scenario], factor: float) -> list[Scenario]:
    return [replace(each, false_alarm_every=factor * each.false_alarm_every) for each in scenarios]


def with_peers(evaluation: Evaluation) -> str:
    return f"{delays(evaluation)}\n\n{as_markdown(overall_table(evaluation))}"


LayOut = Callable[[Evaluation], str]
# For each table: its scenarios, its runs, the detail that is printed, and what the page gets.
TABLES: dict[str, tuple[list[Scenario], int, LayOut, LayOut]] = {
    "false-alarms": (SUITES["false-alarms"], 400, calibration, calibration_in_brief),
    "false-alarms-strict": (
        stricter(SUITES["false-alarms"], 10),
        200,
        calibration,
        calibration_in_brief,
    ),
    "delay": (SUITES["delay"], 200, with_peers, standings_in_brief),
    "unfamiliar": (SUITES["unfamiliar"], 200, with_peers, contest_in_brief),
    "causes": (SUITES["causes"], 200, causes, causes_in_brief),
    "parts": (SUITES["delay"], 100, contributions, contributions_in_brief),
    "hajek-he": (SUITES["hajek-he"], 200, with_peers, contest_in_brief),
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--runs", type=click.IntRange(1), help="Runs of each scenario, for a quick look.")
@click.option("--alone", is_flag=True, help="Leave out the peers, whose tuning takes the time.")
@click.option("--seed", default=SEED, show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Processes. [default: all cores]")
@click.option("--write", is_flag=True, help="Rewrite the tables of docs/evaluation.md.")
def main(
    names: tuple[str, ...], runs: int | None, alone: bool, seed: int, jobs: int | None, write: bool
) -> None:
    """Measure the tables NAMES, or all of them."""
    peers = [] if alone else [find_peer(name) for name in STANDARD_PEERS]
    with Workers(jobs) as workers:
        for name in names or TABLES:
            started = time.monotonic()
            scenarios, usual_runs, lay_out, sum_up = TABLES[name]
            evaluation = evaluate(
                scenarios,
                peers if lay_out is with_peers else [],
                without=[[part] for part in PARTS] if lay_out is contributions else [],
                runs=runs or usual_runs,
                seed=seed,
                workers=workers,
            )
            table, gap, words = sum_up(evaluation).rpartition("\n\n")
            text = (
                table + gap + paragraph(words, f"{evaluation.runs} runs of each, with seed {seed}.")
            )
            detail = f"{lay_out(evaluation)}\n\n"
            click.echo(f"{name} ({time.monotonic() - started:.0f} s)\n\n{detail}{text}\n")
            if write:
                rewrite(DOCS / "evaluation.md", {name: text})


if __name__ == "__main__":
    main()
