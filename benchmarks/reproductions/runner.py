"""Find the reproductions, run them side by side, and fail if a finding is out of tolerance."""

import os
import pkgutil
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from importlib import import_module

import click
from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks import reproductions
from benchmarks.reproductions.findings import Finding, figure
from benchmarks.tables import DOCS, markdown, rewrite

HEADINGS = ("What", "Published", "Ours", "Accepted", "Remark")


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    findings: list[Finding]
    headlines: Sequence[str]
    cpu_seconds: float

    def rows(self) -> list[tuple[str, ...]]:
        return [
            (
                finding.what,
                figure(finding.published),
                figure(finding.ours, finding.digits) + ("" if finding.holds else " FAILS"),
                finding.tolerance.text,
                finding.remark,
            )
            for finding in self.findings
        ]

    def summary(self) -> str:
        """For the docs: the module's headline findings, and any that fail with their count."""
        if missing := set(self.headlines) - {finding.what for finding in self.findings}:
            raise LookupError(f"{self.name} has no finding named {min(missing)!r}")
        rows = [
            (what, published, ours, remark)
            for finding, (what, published, ours, _, remark) in zip(
                self.findings, self.rows(), strict=True
            )
            if what in self.headlines or not finding.holds
        ]
        held = sum(finding.holds for finding in self.findings)
        table = markdown(("What", "Published", "Ours", "Remark"), rows)
        if held == len(self.findings):
            return table
        return f"{table}\n\n{held} of {len(self.findings)} findings are within their tolerances."


def discover() -> list[str]:
    """The modules of this package that define `run`."""
    names = (module.name for module in pkgutil.iter_modules(reproductions.__path__))
    return [
        name
        for name in names
        if not name.startswith("_")
        and hasattr(import_module(f"{reproductions.__name__}.{name}"), "run")
    ]


def reproduce(name: str, quick: bool) -> Outcome:
    module = import_module(f"{reproductions.__name__}.{name}")
    started = time.process_time()
    findings = module.run(quick)
    title = (module.__doc__ or name).splitlines()[0].rstrip(".")
    return Outcome(name, title, findings, module.HEADLINES, time.process_time() - started)


def _outcomes(names: Sequence[str], quick: bool, jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from (reproduce(name, quick) for name in names)
        return
    with ProcessPoolExecutor(min(jobs, len(names))) as pool:
        for future in as_completed([pool.submit(reproduce, name, quick) for name in names]):
            yield future.result()


def _table(outcome: Outcome) -> Table:
    title = f"{outcome.title} ({outcome.cpu_seconds:.0f} s of CPU)"
    table = Table(*HEADINGS, title=title, title_justify="left", box=box.SIMPLE_HEAD)
    for finding, row in zip(outcome.findings, outcome.rows(), strict=True):
        table.add_row(*row, style=None if finding.holds else "bold red")
    return table


@click.command()
@click.argument("names", nargs=-1)
@click.option("--quick", is_flag=True, help="The short versions that the tests run.")
@click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=os.cpu_count() or 1,
    help="Processes. [default: one for each core]",
)
@click.option("--write", is_flag=True, help="Rewrite their tables in docs/papers.md.")
def main(names: Sequence[str], quick: bool, jobs: int, write: bool) -> None:
    """Run the reproductions NAMES, or all of them."""
    if quick and write:
        raise click.UsageError("the docs hold the full runs: use --write without --quick")
    known = discover()
    if unknown := sorted(set(names) - set(known)):
        raise click.UsageError(f"no reproduction {unknown[0]!r}; there are {', '.join(known)}")
    console = Console(markup=False, highlight=False)
    findings = []
    for outcome in _outcomes(names or known, quick, jobs):
        console.print(_table(outcome))
        findings += outcome.findings
        if write:
            rewrite(DOCS / "papers.md", {outcome.name: outcome.summary()})
    failed = [finding.what for finding in findings if not finding.holds]
    if failed:
        raise click.ClickException("outside the tolerance:\n  " + "\n  ".join(failed))
    console.print(f"All {len(findings)} findings are within their tolerances.")
