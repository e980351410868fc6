"""What a station does from one switch to the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import LARGEST, check_count, check_number, check_positive
from queuewatch.sim.laws import Exponential, Law
from queuewatch.sim.rates import Profile, Wave, as_wave, mean_of, peak_of_sum

Discipline = Literal["fifo", "sjf"]

# These fields of a regime happen once. The others describe a state that lasts.
ONCE = ("start", "backlog", "trace")
# Probabilities typed as decimals may add up to a hair off 1.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ArrivalTrace:
    """Recorded arrivals. `times` count from the regime's start; `sizes` multiply service times.

    `notes` say what was skipped or assumed, if the trace was read from a file.
    """

    times: Floats
    sizes: Floats | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        times = _column("times", self.times)
        order = np.argsort(times, kind="stable")
        object.__setattr__(self, "times", times[order])
        if self.sizes is not None:
            sizes = _column("sizes", self.sizes)
            if len(sizes) != len(times):
                raise InputError(f"the trace has {len(times)} times but {len(sizes)} sizes")
            object.__setattr__(self, "sizes", sizes[order])


def _column(name: str, values: Floats) -> Floats:
    column = np.asarray(values, dtype=np.float64)
    if column.ndim != 1 or not np.all((column >= 0) & (column <= LARGEST)):
        raise InputError(f"a trace's {name} must be a list of finite numbers, none below 0")
    return column


@dataclass(frozen=True, kw_only=True)
class Regime:
    """How jobs reach a station and are served there, from `start` until the next regime.

    Attributes:
        arrival_rate: Jobs from outside per unit of time, as a Poisson process.
        service: The law of a job's service time.
        servers: How many jobs are served at once. 0 is an outage.
        batch: The mean number of jobs that arrive together, geometrically distributed.
            `arrival_rate` still counts jobs, so batches leave the load as it is.
        discipline: First in, first out, or shortest job first (without preemption).
        speed: Divides the service time of a job, by its value when that service begins.
        backlog: Jobs that arrive at once at `start`.
        trace: Recorded arrivals, on top of `arrival_rate`. They go on through later regimes,
            until one brings a trace of its own.
        routes: In a network, the probability of going on to each station. The rest leave.
        parts: In a network, how many jobs from each station are assembled into one job here.
    """

    start: float = 0.0
    arrival_rate: float | Wave | Profile = 0.0
    service: Law = field(default_factory=Exponential)
    servers: int = 1
    batch: float = 1.0
    discipline: Discipline = "fifo"
    speed: float | Wave = 1.0
    backlog: int = 0
    trace: ArrivalTrace | None = None
    routes: Mapping[str, float | Wave] = field(default_factory=dict, hash=False)
    parts: Mapping[str, int] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        check_number("start", self.start)
        if not isinstance(self.arrival_rate, Wave | Profile):
            check_number("arrival_rate", self.arrival_rate)
        if not isinstance(self.service, Law):
            raise InputError(f"service must be a law such as Exponential(), not {self.service!r}")
        check_count("servers", self.servers)
        check_number("batch", self.batch, least=1, most=1e6)
        if self.discipline not in get_args(Discipline):
            raise InputError(f"discipline must be 'fifo' or 'sjf', not {self.discipline!r}")
        if isinstance(self.speed, Wave):
            check_positive("the lowest speed", self.speed.mean - self.speed.amplitude)
        else:
            check_positive("speed", self.speed)
        check_count("backlog", self.backlog)
        for name, probability in self.routes.items():
            if not isinstance(probability, Wave):
                check_number(f"the route to {name!r}", probability, most=1)
        if (total := peak_of_sum(self.routes.values())) > 1 + ROUNDING:
            raise InputError(f"the routes' probabilities add up to {total:g}, which is over 1")
        for name, count in self.parts.items():
            check_count(f"the number of parts from {name!r}", count, least=1)

    @property
    def load(self) -> float:
        """The share of the servers' time that `arrival_rate` asks for. From 1 up is overload."""
        work = mean_of(self.arrival_rate) * self.service.mean / as_wave(self.speed).mean
        return work / self.servers if self.servers else math.inf
