"""What the engine reports."""

from dataclasses import dataclass
from typing import Any, Literal

Direction = Literal["up", "down"]
Cause = Literal[
    "more_traffic",
    "less_traffic",
    "slower_service",
    "faster_service",
    "changed_variability",
    "growing_backlog",
    "spike",
    "dip",
    "unknown",
]


@dataclass(frozen=True, kw_only=True)
class Change:
    """An event of a `Detector`, which counts samples from 0 and knows no clock.

    Attributes:
        index: The sample that raised it.
        change_index: The estimated start.
        statistic: Which statistic crossed its limit.
        before, after: The mean level on each side of the start.
        wafm_before, wafm_after: The same for waFm.
    """

    type: Literal["alarm", "recovered"]
    index: int
    change_index: int
    direction: Direction
    statistic: str
    cause: Cause | None
    before: float
    after: float
    wafm_before: float
    wafm_after: float
    summary: str


@dataclass(frozen=True, kw_only=True)
class Event:
    """An event of a named stream. Times are Unix seconds.

    `id` is the same for the same event in every run. The fields from `change_time` on are those
    of `Change`, and are None on `settled`, `stale`, `stuck` and `resumed`.
    """

    type: Literal["alarm", "recovered", "settled", "stale", "stuck", "resumed"]
    id: str
    stream: str
    time: float
    summary: str
    change_time: float | None = None
    direction: Direction | None = None
    statistic: str | None = None
    cause: Cause | None = None
    before: float | None = None
    after: float | None = None
    wafm_before: float | None = None
    wafm_after: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that is printed and published. `Event(**fields)` reads it back."""
        return {name: value for name, value in vars(self).items() if value is not None}
