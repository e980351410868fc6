"""Spark's throughput beside `replay`: `python -m benchmarks.spark_jobs [--quick]`.

All read the same Parquet files of simulated queues with both counters, and must give the same
events. `replay` is timed from start to exit. Spark runs on two local cores, and is timed once its
session and its workers are up. A full run rewrites the table in docs/spark.md.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from pyspark.sql import SparkSession

from benchmarks.speed.figures import race, rate
from benchmarks.tables import markdown, show
from queuewatch.spark import detect
from tests.flows import flowing

SCHEMA = "stream string, time double, value double, arrived double, completed double"
# Each stream's samples in each micro-batch: catching up, and then live at one a second.
LONG, SHORT = 2_500, 30
BATCHES = 4 * [LONG] + 5 * [SHORT]
CORES = 2
CONFIGURATION = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "4g",
    "spark.log.level": "ERROR",
    "spark.sql.adaptive.enabled": "false",  # It would put so small an archive on one core.
    "spark.sql.shuffle.partitions": 2,
    "spark.sql.streaming.stateStore.providerClass": (
        "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"
    ),
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}


def write_batches(folder, streams):
    def queue(seed):
        times, values, flows = flowing.__wrapped__(seed, sum(BATCHES))
        counters = {role: flows[role] for role in ("arrived", "completed")}
        return pd.DataFrame({"stream": f"q{seed}", "time": times, "value": values, **counters})

    samples, start = pd.concat(map(queue, range(streams))).sort_index(kind="stable"), 0
    folder.mkdir()
    for number, size in enumerate(BATCHES):
        file = folder / f"{number}.parquet"
        samples.loc[start : start + size - 1].to_parquet(file, index=False)
        os.utime(file, (number, number))  # Spark reads the oldest first.
        start += size


def replay(inbox):
    command = sys.executable, "-m", "queuewatch", "replay", inbox, "--json"
    lines = subprocess.run(command, check=True, capture_output=True).stdout.splitlines()
    return {json.loads(line)["id"] for line in lines}


def ids(events):
    return {row.id for row in events.select("id").collect()}


def stream(spark, inbox, folder):
    """The ids of the events, and the seconds that each micro-batch took."""
    live = spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1).parquet(str(inbox))
    writer = detect(live).writeStream.option("checkpointLocation", str(folder / "checkpoint"))
    query = writer.trigger(availableNow=True).start(str(folder / "events"), format="parquet")
    query.awaitTermination()
    seconds = [each.batchDuration / 1_000 for each in query.recentProgress if each.numInputRows]
    return ids(spark.read.parquet(str(folder / "events"))), seconds


def measure(spark, folder, streams):
    """The samples and the seconds of each way to read them."""
    inbox, total, found = folder / "inbox", streams * sum(BATCHES), []
    write_batches(inbox, streams)
    replayed, archived = race(
        lambda: found.append(replay(inbox)),
        lambda: found.append(ids(detect(spark.read.parquet(str(inbox))))),
        rounds=3,
        clock=time.perf_counter,
    )
    streamed, seconds = stream(spark, inbox, folder)
    if not streamed or any(each != streamed for each in found):
        raise RuntimeError("the events differ")
    works = {"`replay`": (total, replayed), "Spark, an archive": (total, archived)}
    for size in (LONG, SHORT):
        alike = (took for took, batch in zip(seconds, BATCHES, strict=True) if batch == size)
        name = f"Spark, a micro-batch of {size:,} samples a stream"
        works[name] = streams * size, statistics.median(alike)
    return works


def throughput(works, streams):
    (total, replayed), *_ = works.values()
    header = f"{streams:,} streams", "Samples", "Time", "Rate", "Share of `replay`'s rate"
    rows = [
        [
            name,
            f"{count:,}",
            f"{took:.1f} s",
            rate(count, took),
            f"{count / took * replayed / total:.2g}",
        ]
        for name, (count, took) in works.items()
    ]
    return markdown(header, rows)


def main(arguments):
    streams = 20 if "--quick" in arguments else 1_000
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    builder = SparkSession.builder.master(f"local[{CORES}]").config(map=CONFIGURATION)
    with TemporaryDirectory() as folder, builder.getOrCreate() as spark:
        works = measure(spark, Path(folder), streams)
    show({"spark": throughput(works, streams)}, "spark.md", write=not arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
