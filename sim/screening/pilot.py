"""A trial run of a model, to learn how slowly its factors must move and what that will cost."""

import math
from collections.abc import Mapping

import numpy as np

from queuewatch.detectors.errors import InputError
from queuewatch.sim.rates import mean_of
from queuewatch.sim.regime import Regime
from queuewatch.sim.simulator import simulate_network

# Measures a load to within about 1%.
_JOBS = 50_000
# At four times the period of its corner frequency, a queue's length shows nine tenths of the
# swing that a lasting change would cause.
_SLOWER_THAN_CORNER = 4
# From here a pilot run cannot tell a station from one that is overloaded.
_HIGHEST_LOAD = 0.98


class Pilot:
    """Finds each station's work over its capacity, a period that all can follow, visits a second.

    The period comes from the corner frequency of the slowest station (Hazra, equation 6.5).
    That is stretched for service and arrivals more variable than exponential ones, as a queue's
    relaxation time is in heavy traffic.
    """

    def __init__(self, stations: Mapping[str, Regime], seed: int) -> None:
        ends = (each.trace.times.max(initial=0) for each in stations.values() if each.trace)
        self.trace_ends = float(min(ends, default=math.inf))
        rate = sum(mean_of(regime.arrival_rate) for regime in stations.values())
        duration = min(self.trace_ends, _JOBS / rate if rate else math.inf)
        if not 0 < duration < math.inf:
            raise InputError(
                "no jobs arrive in this model: give a station an arrival_rate or a trace"
            )
        runs = simulate_network(stations, duration, seed)
        self.visit_rate = sum(len(run.arrivals) for run in runs.values()) / duration
        self._overloaded, slowest = dict[str, float](), 0.0
        for name, run in runs.items():
            regime = stations[name]
            if regime.servers == 0:
                raise InputError(f"station {name!r} has no servers, so it never settles")
            work = run.departures - run.starts
            if (load := float(work.sum() / regime.servers / duration)) >= _HIGHEST_LOAD:
                self._overloaded[name] = load
            elif load:
                burstiness = max(1, (np.var(work) / work.mean() ** 2 + 2 * regime.batch - 1) / 2)
                settling = max(1, burstiness / (regime.servers * (1 - load) ** 2))
                slowest = max(slowest, float(work.mean() * settling))
        self._period = float(f"{2 * math.pi * _SLOWER_THAN_CORNER * slowest:.2g}")

    def steady_period(self) -> float:
        if self._overloaded:
            name, load = max(self._overloaded.items(), key=lambda item: item[1])
            raise InputError(
                f"{name!r} has a load of {load:.2f}, so it does not settle and no period suits it: "
                "lower its load, or give a period to screen it as it is"
            )
        if not self._period:
            raise InputError("no job spends any time in this model, so give a period")
        return self._period

    def cautions(self, period: float) -> list[str]:
        if not self._overloaded and period < self._period / 2:
            return [
                f"The slowest station needs a period of about {self._period:g}s to follow the "
                f"factors. At {period:g}s its effects come out smaller than a lasting change would "
                "make them."
            ]
        return [
            f"{name!r} has a load of {load:.2f}: its queue keeps growing, and so do these effects."
            for name, load in self._overloaded.items()
        ]
