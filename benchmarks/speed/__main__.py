"""Run the speed benchmarks one after another, and print their table."""

import math
import os
import pkgutil
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import speed
from benchmarks.speed.figures import SIZES, Figure
from benchmarks.tables import DOCS, markdown, rewrite

# The share of its core that a daemon is planned to use, which leaves room to catch up.
PLANNED_LOAD = 0.5


def sizing(figures: list[Figure]) -> str:
    """The fleet's measured cost, carried in proportion to other sizes."""
    cores = max(figure.cores_a_stream for figure in figures)
    memory = max(figure.bytes_a_stream for figure in figures)
    if not cores or not memory:
        return ""
    rows = [
        [
            f"{streams:,}",
            f"{streams * cores:.3g}",
            math.ceil(round(streams * cores / PLANNED_LOAD, 6)),
            f"{streams * memory / 2**30:.3g} GB",
        ]
        for streams in SIZES
    ]
    header = ["Streams", "Cores kept busy", f"Daemons at {PLANNED_LOAD:.0%} load", "Memory"]
    return markdown(header, rows)


def machine() -> str:
    """The hardware and the versions that the figures depend on."""
    processor, listing = platform.machine(), Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "polars", "river"))
    return (
        f"Measured on {os.cpu_count()} cores of {processor}, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}."
    )


@click.command()
@click.argument("names", nargs=-1)
@click.option("--quick", is_flag=True, help="Small sizes, to see that everything runs.")
@click.option("--write", is_flag=True, help="Rewrite the tables of docs/performance.md.")
def main(names: tuple[str, ...], quick: bool, write: bool) -> None:
    """Run the benchmarks NAMES, or all of them."""
    found = [each.name for each in pkgutil.iter_modules(speed.__path__) if each.name != "__main__"]
    modules = {name: import_module(f"{speed.__name__}.{name}") for name in found}
    known = [name for name, module in modules.items() if hasattr(module, "run")]
    if unknown := set(names) - set(known):
        raise click.UsageError(f"no benchmark {min(unknown)!r}; there are {', '.join(known)}")
    if write and (names or quick):
        raise click.UsageError("--write needs every benchmark at full size")
    figures = []
    for name in names or known:
        click.echo(f"Measuring: {name}", err=True)
        figures += modules[name].run(quick)
    table = markdown(
        ["Work", "Ours", "Beside", "Ratio", "Target"],
        [[f.work, f.ours, f.beside, f"{f.ratio:.3g}", f.verdict] for f in figures],
    )
    tables = {"speed": f"{table}\n\n{machine()}", "sizing": sizing(figures)}
    click.echo("\n\n".join(filter(None, tables.values())))
    if write:
        rewrite(DOCS / "performance.md", tables)


if __name__ == "__main__":
    main()
