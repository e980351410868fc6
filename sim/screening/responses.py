"""A response as an evenly spaced sequence, by the histogram methods of Hazra (1993).

Indexing a response by job smears its spectrum, since jobs come at random times. These bin it
by the clock instead, and average over replications.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.sim.run import Run, count_present
from queuewatch.sim.toml_tables import check_choice

Measure = Literal["length", "busy", "arrivals", "throughput", "wait", "time"]

MEANINGS: dict[Measure, str] = {
    "length": "number of jobs",
    "busy": "number of busy servers",
    "arrivals": "arrival rate",
    "throughput": "departure rate",
    "wait": "wait for service",
    "time": "time spent",
}
# Empty bins are filled with the mean, which shrinks every amplitude by their share.
_MOST_EMPTY = 0.02


@dataclass(frozen=True)
class Response:
    """What is measured, at one `station` or, without one, over the whole model."""

    measure: Measure = "length"
    station: str | None = None

    def __post_init__(self) -> None:
        check_choice("response", self.measure, get_args(Measure))

    def __str__(self) -> str:
        place = "in the system" if self.station is None else f"at {self.station}"
        return f"{MEANINGS[self.measure]} {place}"

    @property
    def is_binned(self) -> bool:
        """Is each value an average over an interval, as opposed to the state at its start?"""
        return self.measure not in ("length", "busy")

    def check(self, stations: Sequence[str]) -> None:
        if self.station is not None:
            check_choice("station", self.station, stations)
        elif self.measure in ("arrivals", "wait") and len(stations) > 1:
            raise InputError(f"in a network, the response {self.measure!r} needs a station")


def observe(
    replications: Iterable[Mapping[str, Run]],
    responses: Sequence[Response],
    interval: float,
    samples: int,
    start: float = 0.0,
) -> list[Floats]:
    """Each response at `samples` times from `start`, over all the replications together.

    A rate is a count of events for each bin (the histogram method, section 3.2). A time is the
    total over the jobs that came in each bin, divided by their number (the extended histogram
    method, section 4.1). A number of jobs is sampled (section 4.2).
    """
    sums = np.zeros((len(responses), 2, samples))
    for runs in replications:
        for response, tally in zip(responses, sums, strict=True):
            tally += _tally(runs, response, interval, samples, start)
    return [_mean(*tally) for tally in sums]


def _tally(
    runs: Mapping[str, Run], response: Response, interval: float, samples: int, start: float
) -> tuple[Floats, Floats]:
    """One replication's numerators and denominators."""

    def binned(times: Floats, weights: Floats | None = None) -> Floats:
        bins = np.clip((times - start) / interval + 1, 0, samples + 1).astype(np.int64)
        return np.bincount(bins, weights, samples + 2)[1:-1].astype(np.float64)

    def present(since: Floats, until: Floats) -> Floats:
        since, until = (np.maximum(times - start, 0) for times in (since, until))
        return count_present(since, until, float(interval), samples)

    whole = response.station is None
    totals, counts = np.zeros(samples), np.zeros(samples)
    for run in runs.values() if response.station is None else [runs[response.station]]:
        last = run.exits if whole else slice(None)
        match response.measure:
            case "length":
                totals += present(run.arrivals, run.departures)
            case "busy":
                totals += present(run.starts, run.departures)
            case "arrivals":
                totals += binned(run.arrivals) / interval
            case "throughput":
                totals += binned(run.departures[last]) / interval
            case "wait":
                totals += binned(run.arrivals, run.starts - run.arrivals)
                counts += binned(run.arrivals)
            case "time":
                came = (run.entries if whole else run.arrivals)[last]
                totals += binned(came, run.departures[last] - came)
                counts += binned(came)
    return totals, counts if response.measure in ("wait", "time") else np.ones(samples)


def _mean(totals: Floats, counts: Floats) -> Floats:
    empty = counts == 0
    if empty.mean() > _MOST_EMPTY:
        raise InputError(
            f"no job came in {empty.mean():.0%} of the intervals, so they have no time to "
            "average: use more replications or a longer period, or the response 'length'"
        )
    return np.where(empty, totals.sum() / counts.sum(), totals / np.maximum(counts, 1))
