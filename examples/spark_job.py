"""queuewatch on Spark: the same samples as an archive, and as files that arrive one by one.

Needs the spark extra and Java 17 or later. Run it with `python examples/spark_job.py`.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

from queuewatch import Settings
from queuewatch.sim import Regime, simulate
from queuewatch.spark import detect

os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
spark = (
    SparkSession.builder.config("spark.ui.enabled", "false")
    .config("spark.sql.shuffle.partitions", 2)
    .config(
        "spark.sql.streaming.stateStore.providerClass",
        "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider",
    )
    .getOrCreate()
)
settings = Settings(learn=3_000)

# Two queues, sampled every second. At 6,000 s, more orders start to come.
queues = {
    "orders": [Regime(arrival_rate=0.5), Regime(start=6_000, arrival_rate=0.85)],
    "mail": [Regime(arrival_rate=0.5)],
}
parts = []
for seed, (name, regimes) in enumerate(queues.items()):
    lengths = simulate(regimes, duration=9_000, seed=seed).sample(1.0)
    parts.append(pd.DataFrame({"stream": name, "time": np.arange(len(lengths)), "value": lengths}))
samples = pd.concat(parts)

with TemporaryDirectory() as folder:
    inbox = f"{folder}/inbox"
    Path(inbox).mkdir()
    for number, part in samples.groupby(samples["time"] // 5_000):
        part.to_parquet(f"{inbox}/{number}.parquet", index=False)
        os.utime(f"{inbox}/{number}.parquet", (number, number))  # Spark reads the oldest first.

    archive = spark.read.parquet(inbox)
    for event in detect(archive, settings).orderBy("time").collect():
        print("archive:", event.stream, event.type, f"at {event.time:.0f} s.", event.summary)

    def show(events, batch):
        for event in events.collect():
            print("live:", event.stream, event.type, f"at {event.time:.0f} s.", event.summary)

    live = spark.readStream.schema(archive.schema).option("maxFilesPerTrigger", 1).parquet(inbox)
    (
        detect(live, settings)
        .writeStream.foreachBatch(show)
        .option("checkpointLocation", f"{folder}/checkpoint")
        .trigger(availableNow=True)
        .start()
        .awaitTermination()
    )
