"""The detector on one stream, beside river's detectors and a bare FFT.

The feed is an unchanged M/M/1 queue at load 0.8. Every detector is new in every round, and river's
have their default settings.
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
    count = WINDOW * (2_000 if quick else 160_000)
    values = simulate(Regime(arrival_rate=0.8), duration=count / 4, seed=1).sample(0.25)
    few = values[: count // 10].tolist()
    windows = values.astype(np.float32).reshape(-1, WINDOW)

    def ours() -> Detector:
        return Detector(false_alarm_every=80_000, learn=16_000)

    def one_by_one(make: Callable[[], Any]) -> Callable[[], None]:
        def job() -> None:
            detector = make()
            for value in few:
                detector.update(value)
                detector.drift_detected  # noqa: B018 (every caller reads it)

        return job

    many, bare, *singles = race(
        lambda: ours().update_many(values),
        lambda: fft.rfft(windows),
        *map(one_by_one, (ours, drift.ADWIN, drift.PageHinkley)),
    )
    single, adwin, hinkley = (seconds * count / len(few) for seconds in singles)

    def figure(work: str, own: float, peer: str, theirs: float, target: float | None) -> Figure:
        beside = f"{peer}: {rate(count, theirs)}"
        return Figure(
            work=work, ours=rate(count, own), beside=beside, ratio=theirs / own, at_least=target
        )

    batched, stepwise = "`Detector.update_many`, one stream", "`Detector.update`, one value a call"
    return [
        figure(batched, many, "river's ADWIN", adwin, 10),
        figure(batched, many, "A bare batched `scipy.fft.rfft`", bare, None),
        figure(stepwise, single, "river's PageHinkley", hinkley, 1),
        figure(stepwise, single, "river's ADWIN", adwin, None),
    ]
