"""A trial run of a model, to learn how slowly its factors must move and what that will cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Pilot:
    """Each station's work over its capacity, a period that all can follow, visits per second."""

    loads: dict[str, float]
    period: float
    visit_rate: float


def run_pilot(stations: Mapping[str, Regime], seed: int) -> Pilot:
    """The period comes from the corner frequency of the slowest station (Hazra, equation 6.5).

    That is stretched for service and arrivals more variable than exponential ones, as a queue's
    relaxation time is in heavy traffic.
    """
    rate = sum(mean_of(regime.arrival_rate) for regime in stations.values())
    duration = min(trace_span(stations), _JOBS / rate if rate else math.inf)
    if not 0 < duration < math.inf:
        raise InputError("no jobs arrive in this model: give a station an arrival_rate or a trace")
    runs = simulate_network(stations, duration, seed)
    loads, slowest = {}, 0.0
    for name, run in runs.items():
        regime = stations[name]
        if regime.servers == 0:
            raise InputError(f"station {name!r} has no servers, so it never settles")
        work = run.departures - run.starts
        loads[name] = load = float(work.sum() / regime.servers / duration)
        if 0 < load < 1:
            burstiness = max(1, (np.var(work) / work.mean() ** 2 + 2 * regime.batch - 1) / 2)
            settling = max(1, burstiness / (regime.servers * (1 - load) ** 2))
            slowest = max(slowest, float(work.mean() * settling))
    period = float(f"{2 * math.pi * _SLOWER_THAN_CORNER * slowest:.2g}")
    return Pilot(loads, period, sum(len(run.arrivals) for run in runs.values()) / duration)


def trace_span(stations: Mapping[str, Regime]) -> float:
    """How long the shortest trace lasts, or infinity if there is none."""
    traces = (regime.trace for regime in stations.values() if regime.trace)
    return min((float(trace.times.max(initial=0)) for trace in traces), default=math.inf)
