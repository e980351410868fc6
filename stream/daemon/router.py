"""Gives each event its stream's labels, and chooses its sinks."""

import logging
from collections.abc import Mapping, Sequence

from queuewatch.stream.daemon.incidents.ledger import rank_of
from queuewatch.stream.daemon.setup.plan import Plan, SinkTable
from queuewatch.stream.daemon.sinks.routing import is_severe_enough, takes
from queuewatch.stream.daemon.sources.brokers.roster import Roster
from queuewatch.stream.events import Event

log = logging.getLogger(__name__)


class Router:
    """Follows one plan. It asks the roster which streams a failing source has."""

    def __init__(self, plan: Plan, roster: Roster | None = None) -> None:
        self._plan, self._roster = plan, roster
        self._checked: set[str] = set()

    def label(self, event: Event) -> Event:
        return self._plan.rules.profile(event.stream).label(event)

    def takers(self, stream: str) -> Sequence[SinkTable]:
        labels = dict(self._plan.rules.profile(stream).labels)
        return [spec for spec in self._plan.receivers if takes(spec, stream, labels)]

    def sinks(self, event: Event) -> set[str]:
        """A source's outage also goes to all who would have heard of its streams."""
        streams, roster = [event.stream], self._roster
        if roster and event.type == "stale" and event.stream in roster.failing:
            streams += roster.streams_of(event.stream)
        specs = (spec for stream in streams for spec in self.takers(stream))
        return {spec.name for spec in specs if is_severe_enough(spec, rank_of(event))}

    def warn(self, streams: Mapping[str, int]) -> None:
        """Say once of each stream that no sink takes it. With no sinks at all, that is no news."""
        if self._plan.receivers and len(streams) != len(self._checked):
            known, self._checked = self._checked, set(streams)
            if lost := [name for name in self._checked - known if not self.takers(name)]:
                about = {"streams": len(lost), "first": min(lost)}
                log.warning(
                    "No sink takes these streams, so their alarms page nobody.", extra=about
                )
