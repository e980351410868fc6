"""What a benchmark reports, and how it times things."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One row of the table.

    Attributes:
        work: What was measured.
        ours: Our own figure with its unit, such as "41 million samples/s".
        beside: What it is compared with, and that figure.
        ratio: Ours over theirs, in the units shown.
        at_least, at_most: The target for the ratio, if it has one.
        cores_a_stream, bytes_a_stream: What the sizing is worked out from.
    """

    work: str
    ours: str
    beside: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None
    cores_a_stream: float = 0.0
    bytes_a_stream: float = 0.0

    @property
    def verdict(self) -> str:
        """The target, and whether it was met."""
        if self.at_least is not None:
            bound, met = f"at least {self.at_least:g}", self.ratio >= self.at_least
        elif self.at_most is not None:
            bound, met = f"at most {self.at_most:g}", self.ratio <= self.at_most
        else:
            return ""
        return f"{bound}: {'met' if met else 'missed'}"


def race(
    *jobs: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each job's shortest time in seconds. They take turns, so a busy spell hits them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            started = clock()
            job()
            best[place] = min(best[place], clock() - started)
    return best


def rate(count: float, seconds: float, unit: str = "samples") -> str:
    """A rate in words, such as "2.6 million samples/s"."""
    each = count / seconds
    return (
        f"{each / 1e6:.3g} million {unit}/s" if each >= 1e6 else f"{round(each, -2):,.0f} {unit}/s"
    )
