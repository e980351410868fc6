"""What the engine reports."""

from dataclasses import dataclass, field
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
    "consumers_stopped",
    "producers_stopped",
    "over_limit",
    "messages_lost",
    "partition_stuck",
    "dead_letters",
]
Severity = Literal["info", "warning", "critical"]
Verdict = Literal["expected", "real", "retired"]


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

    `id` is the same for the same event in every run. The fields from `change_time` to `wafm_after`
    are those of `Change`, on `alarm` and `recovered`. A field that is not known is None.

    Attributes:
        incident: The same on all events of one incident. An escalation is a further `alarm`.
        severity: `critical` is "act now", `warning` worse than usual, `info` a harmless change.
        length, growth: The length now, and its change per second.
        wait: The age of the oldest unfinished job.
        drained_in, limit_in: The time until the usual level, or a stated limit, at this pace.
        arrival_rate, completion_rate: Per second, now.
        extra_capacity: The share by which completions must rise to stop the growth.
        extra_consumers: The same in consumers, where their number is known.
        lost: How many jobs were removed without being done, in this incident.
        lost_in: The time until such losses begin, at this pace.
        because: The stream whose trouble caused this one's: the first in the chain.
        labels: The stream's labels, from the configuration.
    """

    type: Literal["alarm", "recovered", "settled", "stale", "stuck", "resumed", "recurring"]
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
    incident: str | None = None
    severity: Severity | None = None
    length: float | None = None
    growth: float | None = None
    wait: float | None = None
    drained_in: float | None = None
    limit_in: float | None = None
    arrival_rate: float | None = None
    completion_rate: float | None = None
    extra_capacity: float | None = None
    extra_consumers: int | None = None
    lost: float | None = None
    lost_in: float | None = None
    because: str | None = None
    labels: dict[str, str] | None = field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that is printed and published. `Event(**fields)` reads it back."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Excused:
    """A backlog that has ended, and raised no alarm because it is of a recurring kind.

    Attributes:
        reason: A key of `views.WITHHELD`.
    """

    stream: str
    start: float
    end: float
    peak: float
    reason: str
