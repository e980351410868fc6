"""What an incident has to tell, before it is put into words."""

import math
from typing import Literal, NamedTuple

from queuewatch.stream.events import Cause
from queuewatch.stream.watch.evidence import Evidence

Kind = Literal["alarm", "recovered", "settled", "recurring", "excused", "stale", "stuck", "resumed"]


class Report(NamedTuple):
    """An event to be. `now` has the figures of its moment."""

    kind: Kind
    now: Evidence
    since: float
    after: float
    before: float = math.nan
    rising: bool = True
    statistic: str = ""
    cause: Cause = "unknown"
    severity: int = 0
    wafm_before: float = 0.0
    wafm_after: float = 0.0
    incident: float = math.nan  # The time at which it opened.
    number: float = math.nan  # The jobs lost, the new dead letters, or the times of a backlog.
    reason: str = ""  # Which kind of `settled`, `recurring`, `excused` or `stale` it is.

    @property
    def extra_capacity(self) -> float:
        """The share by which completions must rise to stop the growth. A leap has none."""
        now = self.now
        grows = now.growth > 0 and now.arrival_rate > now.completion_rate > 0 and not now.sudden
        return now.arrival_rate / now.completion_rate - 1 if grows else math.nan

    @property
    def extra_consumers(self) -> float:
        needed = self.now.consumers * self.extra_capacity
        return math.ceil(needed) if 0 < needed < math.inf else math.nan
