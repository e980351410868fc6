"""What the live page and the report are drawn from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.daemon.archive import Samples
from queuewatch.stream.events import Event, Excused
from queuewatch.stream.flows import ROLES
from queuewatch.stream.views import Status, Trace


@dataclass(frozen=True)
class Section:
    """One stream: its samples in order of time, and what the engine made of them.

    Attributes:
        beside: A figure for each sample: flows by their roles, `usual_low` and `usual_high`.
            Without them, the rates or the range are those of the trace's windows.
    """

    name: str
    times: Floats
    values: Floats
    events: Sequence[Event]
    trace: Trace
    status: Status
    excused: Sequence[Excused] = ()
    beside: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def samples(self) -> Samples:
        trace, columns = self.trace, {**self.beside, "time": self.times, "value": self.values}
        counted = columns.keys() & set(ROLES)
        by_window = {"usual_low": trace.low, "usual_high": trace.high}
        for name in () if counted else ("arrival_rate", "completion_rate"):
            by_window[name] = getattr(trace, name)
        for name, column in by_window.items():
            if name not in columns and not np.isnan(column).all():
                held = np.concatenate([[np.nan], column[1:], column[-1:]])
                columns[name] = held[trace.time.searchsorted(self.times)]
        return Samples(columns)

    @property
    def interval(self) -> float:
        return self.status.interval or math.inf
