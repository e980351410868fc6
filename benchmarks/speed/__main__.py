"""Run the speed benchmarks one after another, and print their table."""

import os
import pkgutil
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks import speed
from benchmarks.speed.figures import Figure
from benchmarks.tables import DOCS, markdown, rewrite


def sizing(figures: list[Figure]) -> str:
    """The fleet's measured cost, carried in proportion to a million streams."""
    cores = 1e6 * max(figure.cores_a_stream for figure in figures)
    memory = 1e6 * max(figure.bytes_a_stream for figure in figures) / 2**30
    return f"A million streams keep {cores:.2g} cores busy, in {memory:.0f} GB." if cores else ""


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
    header = ["Work", "Ours", "Beside", "Ratio"]
    rows = [[f.work, f.ours, f.beside, f"{f.ratio:.3g}"] for f in figures]
    judged = [[*row, figure.verdict] for row, figure in zip(rows, figures, strict=True)]
    click.echo(f"{markdown([*header, 'Target'], judged)}\n\n{machine()} {sizing(figures)}")
    if write:
        tables = {"speed": f"{markdown(header, rows)}\n\n{machine()}", "sizing": sizing(figures)}
        rewrite(DOCS / "performance.md", tables)


if __name__ == "__main__":
    main()
