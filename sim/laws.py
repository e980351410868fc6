"""Laws of the service time. Each knows its `mean` and its coefficient of variation, `cv`."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Self, TypeAlias

from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import check_count, check_number, check_positive

# Beyond this, a run of any practical length never sees the tail that carries the mean.
MAX_CV = 100


class Shape(IntEnum):
    """Tells the kernels which law a row of parameters belongs to."""

    EXPONENTIAL = 0
    HYPEREXPONENTIAL = 1
    UNIFORM = 2
    GAMMA = 3
    LOGNORMAL = 4


Encoded: TypeAlias = tuple[Shape, float, float, float]


@dataclass(frozen=True)
class Exponential:
    """Memoryless service: the second M of M/M/1."""

    mean: float = 1.0
    cv: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        check_positive("mean", self.mean)

    def _encode(self) -> Encoded:
        return Shape.EXPONENTIAL, self.mean, 0, 0


@dataclass(frozen=True)
class Hyperexponential:
    """H2: exponential at the first of two `rates` with `probability`, else at the second.

    The defaults are those of Morgan and Barton.

    >>> round(Hyperexponential().mean, 4), round(Hyperexponential().cv, 3)
    (0.9915, 1.268)
    """

    rates: tuple[float, float] = (0.65, 2.25)
    probability: float = 0.5

    def __post_init__(self) -> None:
        if not isinstance(self.rates, tuple | list) or len(self.rates) != 2:
            raise InputError(f"rates must be two numbers, not {self.rates!r}")
        for rate in self.rates:
            check_positive("rates", rate)
        check_number("probability", self.probability, most=1)
        object.__setattr__(self, "rates", tuple(self.rates))

    @classmethod
    def balanced(cls, mean: float, cv: float) -> Self:
        """The H2 with this mean and `cv` whose two branches carry equal shares of the work."""
        check_positive("mean", mean)
        check_number("cv", cv, least=1, most=MAX_CV)
        probability = (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
        return cls((2 * probability / mean, 2 * (1 - probability) / mean), probability)

    @property
    def mean(self) -> float:
        return self.probability / self.rates[0] + (1 - self.probability) / self.rates[1]

    @property
    def cv(self) -> float:
        first, second = self.rates
        square = 2 * self.probability / first**2 + 2 * (1 - self.probability) / second**2
        return math.sqrt(square / self.mean**2 - 1)

    def _encode(self) -> Encoded:
        return Shape.HYPEREXPONENTIAL, 1 / self.rates[0], 1 / self.rates[1], self.probability


@dataclass(frozen=True)
class Constant:
    """The same time for every job. A mean of 0 makes a station that only passes jobs on."""

    mean: float = 1.0
    cv: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_number("mean", self.mean)

    def _encode(self) -> Encoded:
        return Shape.UNIFORM, self.mean, self.mean, 0


@dataclass(frozen=True)
class Uniform:
    """Any time from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        check_number("low", self.low)
        check_positive("high", self.high)
        check_number("high", self.high, least=self.low)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def cv(self) -> float:
        return (self.high - self.low) / math.sqrt(12) / self.mean

    def _encode(self) -> Encoded:
        return Shape.UNIFORM, self.low, self.high, 0


@dataclass(frozen=True)
class Erlang:
    """The sum of equal exponential `stages`. `mean` is that of the sum."""

    mean: float = 1.0
    stages: int = 2

    def __post_init__(self) -> None:
        check_positive("mean", self.mean)
        check_count("stages", self.stages, least=1)

    @property
    def cv(self) -> float:
        return 1 / math.sqrt(self.stages)

    def _encode(self) -> Encoded:
        return Shape.GAMMA, self.stages, self.mean / self.stages, 0


@dataclass(frozen=True)
class Lognormal:
    """`mean` and `cv` are those of the time itself, not of its logarithm."""

    mean: float = 1.0
    cv: float = 1.0

    def __post_init__(self) -> None:
        check_positive("mean", self.mean)
        check_number("cv", self.cv, most=MAX_CV)

    def _encode(self) -> Encoded:
        variance = math.log1p(self.cv**2)
        return Shape.LOGNORMAL, math.log(self.mean) - variance / 2, math.sqrt(variance), 0


Law: TypeAlias = Exponential | Hyperexponential | Constant | Uniform | Erlang | Lognormal
