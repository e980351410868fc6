"""The detector on one stream, beside river's detectors and a bare FFT.

The feed is a million samples of an unchanged M/M/1 queue at load 0.8. Every detector has its
default settings and is new in every round. A loop only calls `update`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from river import drift
from scipy import fft

from benchmarks.speed.figures import Figure, race, rate
from queuewatch import Detector
from queuewatch.sim import Regime, simulate

# The bare FFT takes each sample once, in windows of this many single-precision samples.
WINDOW = 64


def run(quick: bool) -> list[Figure]:
    count = WINDOW * (2_000 if quick else 15_625)
    values = simulate(Regime(arrival_rate=0.8), duration=count / 4, seed=1).sample(0.25)
    listed = values.tolist()
    windows = values.astype(np.float32).reshape(-1, WINDOW)

    def one_by_one(make: Callable[[], Any]) -> Callable[[], None]:
        def job() -> None:
            detector = make()
            for value in listed:
                detector.update(value)

        return job

    many, bare, single, adwin, hinkley = race(
        lambda: Detector().update_many(values),
        lambda: fft.rfft(windows),
        *map(one_by_one, (Detector, drift.ADWIN, drift.PageHinkley)),
    )

    def figure(work: str, own: float, peer: str, theirs: float, target: float | None) -> Figure:
        beside = f"{peer}: {rate(count, theirs)}"
        return Figure(
            work=work, ours=rate(count, own), beside=beside, ratio=theirs / own, at_least=target
        )

    batched, stepwise = "`Detector.update_many`, one stream", "`Detector.update`, one value a call"
    return [
        figure(batched, many, "river's ADWIN", adwin, 8),
        figure(batched, many, "A bare batched `scipy.fft.rfft`", bare, None),
        figure(stepwise, single, "river's PageHinkley", hinkley, 2),
        figure(stepwise, single, "river's ADWIN", adwin, None),
    ]
