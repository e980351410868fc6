"""The tables of docs/evaluation.md that come from `queuewatch evaluate production`."""

import click

from benchmarks.detection import SEED, as_markdown
from benchmarks.tables import show
from queuewatch.sim.evaluation import Workers
from queuewatch.sim.production import layout
from queuewatch.sim.production.scoring import evaluate_production

RUNS = 20
TABLES = {
    "length": {"backlogs": layout.backlogs_table, "pages": layout.pages_table},
    "flows": {
        "backlogs": layout.backlogs_table,
        "pages": layout.pages_table,
        "silences": layout.silences_table,
        "causes": layout.confusion_table,
        "forecasts": layout.forecasts_table,
    },
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--runs", type=click.IntRange(1), default=RUNS, show_default=True)
@click.option("--seed", default=SEED, show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Processes. [default: all cores]")
@click.option("--write", is_flag=True, help="Rewrite the tables of docs/evaluation.md.")
def main(parts: tuple[str, ...], runs: int, seed: int, jobs: int | None, write: bool) -> None:
    """Measure from the length alone, with flows, or both."""
    with Workers(jobs) as workers:
        for part in parts or TABLES:
            found = evaluate_production(
                flows=part == "flows", runs=runs, seed=seed, workers=workers
            )
            tables = {
                f"{part}-{key}": as_markdown(make(found)) for key, make in TABLES[part].items()
            }
            tables[f"{part}-backlogs"] += f"\n\n{runs} months of each queue, with seed {seed}."
            show(tables, "evaluation.md", write=write)


if __name__ == "__main__":
    main()
