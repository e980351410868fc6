"""`queuewatch replay` beside a process that only reads the same CSV with polars.

Both are timed from start to exit, with all cores, the file in the page cache and the kernels
compiled. The file holds one M/M/1 queue, a row a second. Where its times are dates, polars parses
them too.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.speed.figures import Figure, race
from queuewatch.sim import Regime, simulate

START = 1_790_000_000
READ = "import sys, polars; polars.read_csv(sys.argv[1], try_parse_dates=True)"


def python(*arguments: object) -> None:
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)


def write_feed(path: Path, rows: int, dated: bool) -> None:
    lengths = simulate(Regime(arrival_rate=0.8), duration=rows, seed=1).sample(1)
    table = pl.DataFrame({"time": START + np.arange(rows), "queue": lengths.astype(np.int64)})
    if dated:
        table = table.with_columns(pl.from_epoch("time"))
    table.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def run(quick: bool) -> list[Figure]:
    large = 100_000 if quick else 10_000_000
    figures = []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "feed.csv"
        for rows, dated in ((large, False), (large, True), (5_000, True)):
            write_feed(path, rows, dated)
            ours, theirs = race(
                partial(python, "-m", "queuewatch", "replay", path, "--json"),
                partial(python, "-c", READ, path),
                rounds=2 if quick else 3,
                clock=time.perf_counter,
            )
            times = "dates" if dated else "Unix times"
            figures.append(
                Figure(
                    work=f"`replay`, {rows:,} rows of CSV with {times}",
                    ours=f"{ours:.2f} s",
                    beside=f"Only reading it with polars: {theirs:.2f} s",
                    ratio=ours / theirs,
                    at_most=3 if rows == large and not quick else None,
                )
            )
    return figures
