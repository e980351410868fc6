"""Which events describe something that is still going on."""

from collections.abc import Container
from typing import NamedTuple

from queuewatch.stream.daemon.store.database import Record

# The types of event that begin an incident, and those that each type ends.
BEGINS = ("alarm", "stale", "stuck")
_ENDS = {
    "alarm": ("alarm",),
    "recovered": ("alarm",),
    "settled": ("alarm",),
    "stale": ("stale", "stuck"),
    "stuck": ("stale", "stuck"),
    "resumed": ("stale", "stuck"),
}


class Notice(NamedTuple):
    """An event on its way to the sinks, with those whose incidents it ends."""

    record: Record
    ends: tuple[Record, ...]


class Incidents:
    """The open incidents. They follow from the history, so they need no storing of their own."""

    def __init__(self) -> None:
        self.open: dict[tuple[str, str], Record] = {}

    def follow(self, record: Record) -> Notice:
        event = record.event
        keys = [(event.stream, kind) for kind in _ENDS.get(event.type, ())]
        ends = tuple(self.open.pop(key) for key in keys if key in self.open)
        if event.type in BEGINS:
            self.open[event.stream, event.type] = record
        return Notice(record, ends)

    def keep(self, streams: Container[str]) -> None:
        """Close, without an event, the incidents of all other streams."""
        self.open = {key: record for key, record in self.open.items() if key[0] in streams}
