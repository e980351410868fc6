"""Run a station, or a network of them, through a schedule of regimes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from queuewatch.detectors.errors import InputError
from queuewatch.sim import kernels
from queuewatch.sim.arrivals import draw_arrivals, most_arrivals
from queuewatch.sim.checks import check_positive
from queuewatch.sim.rates import Wave, as_wave
from queuewatch.sim.regime import Regime
from queuewatch.sim.run import Run

Schedule: TypeAlias = Regime | Sequence[Regime]
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator

# A run is held in memory, at up to 200 bytes a visit while it is being made.
MAX_VISITS = 50_000_000
# Routing takes time in proportion to the number of stations.
MAX_STATIONS = 200
LONE_STATION = "queue"


def simulate(regimes: Schedule, duration: float, seed: Seed = 0) -> Run:
    """Simulate one station from empty. The jobs present at a switch stay for the next regime.

    >>> run = simulate([Regime(arrival_rate=0.6), Regime(start=50, arrival_rate=0.8)], 100, seed=1)
    >>> len(run.sample(0.25)), run.switches
    (400, (50,))
    """
    return simulate_network({LONE_STATION: regimes}, duration, seed)[LONE_STATION]


def simulate_network(
    stations: Mapping[str, Schedule], duration: float, seed: Seed = 0
) -> dict[str, Run]:
    """Simulate named stations, each with its own schedule, joined by their regimes' routes."""
    check_positive("duration", duration)
    network = {
        name: [regime for regime in regimes if regime.start < duration]
        for name, regimes in check_network(stations).items()
    }
    jobs = sum(most_arrivals(regimes, duration) for regimes in network.values())
    if jobs > MAX_VISITS:
        raise InputError(
            f"that is about {jobs:.3g} jobs, and the limit for one run is {MAX_VISITS:,}: "
            "shorten the duration or lower the arrival rate"
        )
    # Separate generators, so that changing the service leaves the same seed's arrivals alone.
    coming, service, way = map(np.random.default_rng, _entropy(seed))
    drawn = [draw_arrivals(regimes, duration, coming) for regimes in network.values()]
    plan = _plan(network)
    switches = [tuple(regime.start for regime in regimes[1:]) for regimes in network.values()]

    if len(network) == 1 and all(map(_is_plain, *network.values())):
        times = drawn[0][0]
        starts, departures = kernels.serve_in_order(plan.regimes, times, service)
        run = Run(duration, switches[0], times, starts, departures, times, departures < np.inf)
        return dict.fromkeys(network, run)

    times = np.concatenate([at for at, _ in drawn])
    sizes = np.concatenate([np.ones(len(at)) if size is None else size for at, size in drawn])
    origins = np.repeat(np.arange(len(drawn)), [len(at) for at, _ in drawn])
    order = np.argsort(times, kind="stable")
    outside = kernels.Arrivals(times[order], sizes[order], origins[order])
    limit = max(MAX_VISITS, len(times))
    visits = kernels.serve_network(plan, outside, float(duration), limit, service, way)
    if len(visits) > limit:
        raise InputError(
            f"the jobs make over {MAX_VISITS:,} visits, the limit for one run: "
            "shorten the duration, or look for routes that go round with no way out"
        )
    runs = {}
    for number, name in enumerate(network):
        here = np.flatnonzero(visits["station"] == number)
        columns = (visits[key][here] for key in ("arrival", "start", "departure", "entry", "exits"))
        runs[name] = Run(duration, switches[number], *columns)
    return runs


def check_network(stations: Mapping[str, Schedule]) -> dict[str, list[Regime]]:
    """Each station's regimes as a list, once the schedules and the routes are seen to be sound."""
    network = {
        name: [regimes] if isinstance(regimes, Regime) else list(regimes)
        for name, regimes in stations.items()
    }
    if not 1 <= len(network) <= MAX_STATIONS:
        raise InputError(f"a model needs 1 to {MAX_STATIONS} stations, not {len(network)}")
    for name, regimes in network.items():
        where = f"station {name!r}: " if len(network) > 1 else ""
        if not regimes or regimes[0].start != 0:
            raise InputError(f"{where}the first regime must start at 0")
        for before, after in pairwise(regimes):
            if after.start <= before.start:
                raise InputError(
                    f"{where}each regime must start after the one before it, "
                    f"but {after.start:g} follows {before.start:g}"
                )
        for other in (other for regime in regimes for other in (*regime.routes, *regime.parts)):
            if other not in network:
                known = ", ".join(map(repr, network))
                raise InputError(f"{where}there is no station {other!r}, only {known}")
        for source in (source for regime in regimes for source in regime.parts):
            if not any(name in regime.routes for regime in network[source]):
                raise InputError(f"{where}it needs parts from {source!r}, which has no route to it")
    return network


def _entropy(seed: Seed) -> list[list[int]]:
    try:
        seeds: list[list[int]] = np.random.default_rng(seed).integers(2**63, size=(3, 2)).tolist()
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}") from None
    return seeds


def _is_plain(regime: Regime) -> bool:
    in_order = regime.servers == 1 and regime.discipline == "fifo"
    return in_order and not regime.routes and not regime.trace


def _plan(network: Mapping[str, Sequence[Regime]]) -> kernels.Plan:
    rows = [(regime, number) for number, name in enumerate(network) for regime in network[name]]
    rows.sort(key=lambda row: row[0].start)
    regimes, routes, parts = [], [], []
    for regime, number in rows:
        station = (regime.start, number, regime.servers, regime.discipline == "sjf")
        regimes.append(station + regime.service._encode() + _encode(regime.speed))
        routes.append([_encode(regime.routes.get(name, 0)) for name in network])
        parts.append([regime.parts.get(name, 0) for name in network])
    return kernels.Plan(
        np.array(regimes, kernels.REGIME), np.array(routes, kernels.WAVE), np.array(parts, np.int64)
    )


def _encode(value: float | Wave) -> tuple[float, float, float, float]:
    wave = as_wave(value)
    return wave.mean, wave.amplitude, wave.period, wave.phase
