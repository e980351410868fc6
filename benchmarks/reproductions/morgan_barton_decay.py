"""Morgan and Barton, section 3: how Fourier magnitudes decay.

We take the middles of 100 busy periods: 200 time units at load 0.75, and 4,000 at load 0.95.
Indices run from 1 to 500.
"""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from benchmarks.reproductions.findings import Finding, at_most, between, within
from queuewatch.detectors.analysis.batch_tests import magnitudes
from queuewatch.sim import Regime, simulate

HEADLINES = (
    "Busy, load 0.95: mean ω²|c|² over N",
    "Busy, load 0.95: the same, closing step counted",
    "Busy, load 0.95: variance of ω|c| over N, closing step counted",
)

SEED = 2021
STEPS = 2**16
INDICES = np.arange(1, 501)
OMEGA = 2 * np.pi * INDICES


def _busy_intervals(load: float, length: float) -> Iterator[tuple[np.ndarray, int]]:
    """The middles of busy periods that last at least `length`, each with its count of events."""
    for attempt in count():
        run = simulate([Regime(arrival_rate=load)], duration=500_000, seed=[SEED, attempt])
        first = np.flatnonzero(run.starts == run.arrivals)
        begins, ends = run.arrivals[first[:-1]], run.departures[first[1:] - 1]
        for middle in ((begins + ends) / 2)[ends - begins >= length]:
            grid = middle + length * (np.arange(STEPS) / STEPS - 0.5)
            came, left = np.searchsorted(run.arrivals, grid), np.searchsorted(run.departures, grid)
            yield (came - left).astype(float), came[-1] - came[0] + left[-1] - left[0]


def _theorem_2(load: float, length: float, replications: int) -> list[Finding]:
    paths, events = map(
        np.array, zip(*islice(_busy_intervals(load, length), replications), strict=True)
    )
    sizes = magnitudes(paths)[:, INDICES]
    weighted = sizes * OMEGA
    # To the transform, the jump from the last value back to the first is one more step.
    closing = np.mean((paths[:, -1] - paths[:, 0]) ** 2)
    steps = events.mean() + closing
    neighbours = np.corrcoef(sizes[:, 199:220].T)[np.triu_indices(21, 1)]
    slope = np.polyfit(np.log(INDICES), np.log(sizes.mean(axis=0)), 1)[0]
    where = f"Busy, load {load}"
    return [
        Finding(f"{where}: exponent of the decay", -1, slope, within(0.03, of=-1)),
        Finding(
            f"{where}: mean ω²|c|² over N",
            1,
            np.mean(weighted**2) / events.mean(),
            between(1, 1.5),
            "The closing step adds to it",
        ),
        Finding(
            f"{where}: the same, closing step counted",
            1,
            np.mean(weighted**2) / steps,
            within(0.03, of=1),
        ),
        Finding(
            f"{where}: (mean ω|c|)² over N, closing step counted",
            0.785,
            weighted.mean() ** 2 / steps,
            within(0.03, of=0.785),
        ),
        Finding(
            f"{where}: variance of ω|c| over N, closing step counted",
            0.383,
            weighted.var() / steps,
            within(0.03, of=0.215),
            "Misprint for 1 - π/4",
        ),
        Finding(
            f"{where}: spread of ω|c|, indices 251:500 over 1:250",
            "flat",
            weighted[:, 250:].std() / weighted[:, :250].std(),
            within(0.06, of=1),
        ),
        Finding(
            f"{where}: mean correlation within 200:220",
            "low",
            neighbours.mean(),
            within(0.15, of=0),
        ),
    ]


def _general_intervals(replications: int) -> list[Finding]:
    load, length = 0.75, 200
    run = simulate([Regime(arrival_rate=load)], duration=length * replications, seed=SEED)
    sizes = magnitudes(run.sample(length / STEPS).reshape(replications, STEPS)).mean(axis=0)
    indices = np.arange(len(sizes))
    share = sizes * 2 * np.pi * indices / np.sqrt(np.pi / 4 * 2 * load * length)
    return [
        Finding(
            "Any interval: magnitude over the model, 1:3",
            "well below 1",
            share[1:4].mean(),
            at_most(0.85),
        ),
        Finding(
            "Any interval: magnitude over the model, 5000:5500",
            "near 1",
            share[5000:5501].mean(),
            within(0.08, of=1),
        ),
    ]


def run(quick: bool) -> list[Finding]:
    replications = 40 if quick else 100
    return [
        *_theorem_2(0.75, 200, replications),
        *([] if quick else _theorem_2(0.95, 4_000, replications)),
        *_general_intervals(replications),
    ]
