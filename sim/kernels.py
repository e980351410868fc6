"""The event loop, and a shortcut through it for a lone first-in, first-out server."""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.compiled import kernel, routine
from queuewatch.sim.laws import Shape

WAVE = np.dtype([(name, "f8") for name in ("mean", "amplitude", "period", "phase")])
_STATION = [("start", "f8"), ("station", "i8"), ("servers", "i8"), ("shortest_first", "i8")]
_LAW = [("shape", "i8"), ("a", "f8"), ("b", "f8"), ("c", "f8")]
REGIME = np.dtype(_STATION + _LAW + WAVE.descr)  # The wave is the servers' speed.
VISIT = np.dtype(
    [(name, "f8") for name in ("entry", "arrival", "start", "departure", "size", "work")]
    + [("station", "i4"), ("exits", "?")],
    align=True,
)
OUTSIDE = -1


class Plan(NamedTuple):
    """Every regime of every station, by start. Row i of each array belongs to regime i."""

    regimes: NDArray[np.void]
    routes: NDArray[np.void]  # A WAVE for each station that a job may go to next.
    parts: Integers  # How many jobs from each station make one job here.


class Arrivals(NamedTuple):
    """The jobs from outside, by time."""

    times: Floats
    sizes: Floats
    stations: Integers


@routine
def _draw(regime: Record, random: Generator) -> float:
    a: float = regime.a
    b: float = regime.b
    if regime.shape == Shape.EXPONENTIAL:
        return a * random.standard_exponential()
    if regime.shape == Shape.HYPEREXPONENTIAL:
        return (a if random.random() < regime.c else b) * random.standard_exponential()
    if regime.shape == Shape.UNIFORM:
        return a + (b - a) * random.random()
    if regime.shape == Shape.GAMMA:
        return b * random.standard_gamma(a)
    return math.exp(a + b * random.standard_normal())


@routine
def _level(wave: Record, time: float) -> float:
    level: float = wave["mean"]
    if wave.amplitude:
        level += wave.amplitude * math.sin(2 * math.pi * time / wave.period + wave.phase)
    return level


@kernel
def serve_in_order(
    regimes: NDArray[np.void], arrivals: Floats, random: Generator
) -> tuple[Floats, Floats]:
    """Starts and departures by Lindley's recursion. Equal to `serve_network`, draw for draw."""
    starts, departures = np.empty_like(arrivals), np.empty_like(arrivals)
    current, free = 0, 0.0
    for job in range(len(arrivals)):
        start = max(arrivals[job], free)
        while current + 1 < len(regimes) and regimes[current + 1].start <= start:
            current += 1
        free = start + _draw(regimes[current], random) / _level(regimes[current], start)
        starts[job], departures[job] = start, free
    return starts, departures


@routine
def _next_station(routes: NDArray[np.void], time: float, random: Generator) -> int:
    chance = random.random()
    for station in range(len(routes)):
        chance -= _level(routes[station], time)
        if chance < 0:
            return station
    return OUTSIDE


@routine
def _assemble(stock: Integers, parts: Integers, source: int) -> bool:
    """Take in a job from `source`. Is there now a whole job to serve?"""
    if parts[source] == 0:
        return True
    stock[source] += 1
    for station in range(len(parts)):
        if stock[station] < parts[station]:
            return False
    stock -= parts
    return True


@routine
def _rank(visit: Record, regime: Record, random: Generator) -> float:
    """The visit's place in the line. Ties go to whoever came first."""
    if not regime.shortest_first:
        return 0.0
    if math.isnan(visit.work):
        visit.work = visit["size"] * _draw(regime, random)
    work: float = visit.work
    return work


@kernel
def serve_network(
    plan: Plan, outside: Arrivals, duration: float, limit: int, service: Generator, way: Generator
) -> NDArray[np.void]:
    """Every visit to every station, by arrival; cut short as soon as there are over `limit`.

    At one instant, switches come first, then departures, then arrivals. `way` draws the routes.
    """
    stations = plan.parts.shape[1]
    current = np.zeros(stations, np.int64)  # Each station's row of the plan.
    busy = np.zeros(stations, np.int64)
    stock = np.zeros((stations, stations), np.int64)
    # Heaps of (rank, visit) and of (departure, visit). Empty comprehensions give numba the type.
    lines = [[(0.0, 0) for _ in range(0)] for _ in range(stations)]
    serving = [(0.0, 0) for _ in range(0)]
    visits = np.empty(len(outside.times) + 1, VISIT)
    count = switched = arrived = 0

    while count <= limit:
        switch = plan.regimes[switched].start if switched < len(plan.regimes) else math.inf
        departure = serving[0][0] if serving else math.inf
        arrival = outside.times[arrived] if arrived < len(outside.times) else math.inf
        now = min(switch, departure, arrival)
        if now == math.inf:
            break

        # `freed` is a station that may have a server to spare; `joined` is one that gains a job.
        freed = joined = OUTSIDE
        entry, size = now, 1.0
        if now == switch:
            regime = plan.regimes[switched]
            freed = regime.station
            if regime.shortest_first != plan.regimes[current[freed]].shortest_first:
                lines[freed] = [(_rank(visits[v], regime, service), v) for _, v in lines[freed]]
                heapq.heapify(lines[freed])
            current[freed] = switched
            switched += 1
        elif now == departure:
            visit = visits[heapq.heappop(serving)[1]]
            freed, entry, size = visit.station, visit.entry, visit["size"]
            busy[freed] -= 1
            onward = _next_station(plan.routes[current[freed]], now, way)
            visit.exits = onward == OUTSIDE
            goes_on = onward != OUTSIDE and now < duration
            if goes_on and _assemble(stock[onward], plan.parts[current[onward]], freed):
                joined = onward
        else:
            joined, size = outside.stations[arrived], outside.sizes[arrived]
            arrived += 1

        if joined != OUTSIDE:
            if count == len(visits):
                visits = np.concatenate((visits, visits))
            visit = visits[count]
            visit.station, visit.entry, visit.arrival, visit["size"] = joined, entry, now, size
            visit.start = visit.departure = math.inf
            visit.work, visit.exits = math.nan, False
            rank = _rank(visit, plan.regimes[current[joined]], service)
            heapq.heappush(lines[joined], (rank, count))
            count += 1

        for station in (freed, joined):
            if station == OUTSIDE:
                continue
            regime = plan.regimes[current[station]]
            while busy[station] < regime.servers and lines[station]:
                index = heapq.heappop(lines[station])[1]
                visit = visits[index]
                # Drawn this late so that a switch of service applies to the jobs it finds waiting.
                if math.isnan(visit.work):
                    visit.work = visit["size"] * _draw(regime, service)
                visit.start, visit.departure = now, now + visit.work / _level(regime, now)
                heapq.heappush(serving, (visit.departure, index))
                busy[station] += 1
    return visits[:count]
