"""How the reader's time grows with the file: `python -m benchmarks.reading [--quick]`.

Each format is written with one and with ten million samples, and read in a process of its own.
A full run rewrites the summary in docs/files.md.
"""

import gzip
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.tables import extent, paragraph, show

START = 1_700_000_000
READ = """
import sys, time
from queuewatch.stream.files import ReadOptions, read
start = time.process_time()
feeds = read(sys.argv[1], ReadOptions(timezone="Europe/Berlin")).feeds
print(time.process_time() - start, sum(len(feed.times) for feed in feeds))
"""
TIME, LAG = pl.col("time"), pl.col("lag")
DATE = pl.from_epoch(TIME).dt.replace_time_zone("UTC")
QUEUE = pl.format("q{}", TIME % 10)


def lines(pattern: str, *fields: pl.Expr) -> Callable[[pl.DataFrame, Path], None]:
    return lambda samples, path: samples.select(pl.format(pattern, *fields)).write_csv(
        path, include_header=False, quote_style="never"
    )


def gzipped(samples: pl.DataFrame, path: Path) -> None:
    path.write_bytes(gzip.compress(samples.write_csv().encode(), compresslevel=1))


def spreadsheet(samples: pl.DataFrame, path: Path) -> None:
    local = DATE.dt.convert_time_zone("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M:%S")
    text = samples.select(local, LAG / 4).reverse().write_csv(separator=";", decimal_comma=True)
    path.write_text(text, encoding="utf-16")


FORMATS: dict[str, Callable[[pl.DataFrame, Path], None]] = {
    "CSV, Unix times": lambda samples, path: samples.write_csv(path),
    "CSV, ISO dates": lambda samples, path: samples.select(DATE, LAG).write_csv(
        path, datetime_format="%Y-%m-%dT%H:%M:%SZ"
    ),
    "CSV, long, 10 streams": lambda samples, path: samples.with_columns(queue=QUEUE).write_csv(
        path
    ),
    "CSV, gzip": gzipped,
    "CSV, UTF-16, local dates, decimal commas, newest first": spreadsheet,
    "Parquet": lambda samples, path: samples.write_parquet(path),
    "JSON Lines": lambda samples, path: samples.write_ndjson(path),
    "Graphite": lines("{}.lag {} {}", QUEUE, LAG, TIME),
    "Line protocol": lines("mq,queue={} lag={}i {}000000000", QUEUE, LAG, TIME),
}


def seconds_to_read(write: Callable[[pl.DataFrame, Path], None], rows: int) -> float:
    lags = np.random.default_rng(1).poisson(50, rows)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "feed"
        write(pl.DataFrame({"time": START + np.arange(rows), "lag": lags}), path)
        seconds, samples = subprocess.check_output([sys.executable, "-c", READ, path]).split()
    assert int(samples) == rows
    return float(seconds)


def summary(times: dict[str, tuple[float, float]], sizes: tuple[int, int]) -> str:
    """The quickest format and the slowest, and how the time grows with the rows."""
    quickest, *_, slowest = sorted(times, key=lambda name: times[name][1])
    growth = extent((large / small for small, large in times.values()), "{:.1f}".format)
    return paragraph(
        f"Reading {sizes[1]:,} rows takes from {times[quickest][1]:.2f} s ({quickest})",
        f"to {times[slowest][1]:.2f} s ({slowest}).",
        f"That is {growth} times as long as for {sizes[0]:,}.",
    )


def main(quick: bool) -> None:
    sizes = (10_000, 100_000) if quick else (1_000_000, 10_000_000)
    times = {}
    for name, write in FORMATS.items():
        small, large = (seconds_to_read(write, size) for size in sizes)
        times[name] = small, large
        print(
            name, f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}", sep="  ", flush=True
        )
    show({"reading": summary(times, sizes)}, "files.md", write=not quick)


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
