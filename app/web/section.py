"""What the live page and the report are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.events import Event, Excused
from queuewatch.stream.views import Status, Trace


@dataclass(frozen=True)
class Section:
    """One stream: its samples in order of time, and what the engine made of them."""

    name: str
    times: Floats
    values: Floats
    events: Sequence[Event]
    trace: Trace
    status: Status
    excused: Sequence[Excused] = ()
