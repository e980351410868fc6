"""Relates the events of whole recorded feeds, as a daemon would have while they came in."""

from collections.abc import Callable, Sequence

import numpy as np

from queuewatch.stream.events import Event
from queuewatch.stream.files import Feed
from queuewatch.stream.fleet.culprits import Culprits
from queuewatch.stream.fleet.names import Profile
from queuewatch.stream.fleet.recent import SLOT, tabulate


def relate(
    feeds: Sequence[Feed], events: Sequence[Event], profile: Callable[[str], Profile]
) -> list[Event]:
    """The events in the same order, with their `labels` and `because`."""
    events = [profile(event.stream).label(event) for event in events]
    seconds = np.unique(np.ceil([event.time for event in events if event.type == "alarm"]))
    if len(feeds) < 2 or not len(seconds):
        return events
    declared, parts = any(profile(feed.name).feeds for feed in feeds), []
    for row, feed in enumerate(feeds):
        if len(feed.times) and (declared or feed.flows):
            # Only the last sample of a slot, or the last before an alarm, is ever looked at.
            wanted = np.diff(np.ceil(feed.times / SLOT), append=np.inf) != 0
            wanted[np.searchsorted(feed.times, seconds, side="right") - 1] = True
            flows = {role: column[wanted] for role, column in feed.flows.items()}
            rows = np.full(wanted.sum(), row)
            parts.append(tabulate(rows, feed.times[wanted], feed.values[wanted], flows))
    rows_by_name = {feed.name: row for row, feed in enumerate(feeds)}
    return Culprits(rows_by_name, profile).relate(events, np.hstack(parts) if parts else None)
