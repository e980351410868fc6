"""Relates the events of whole recorded feeds, as a daemon would have while they came in."""

from collections.abc import Callable, Sequence

import numpy as np

from queuewatch.stream.events import Event
from queuewatch.stream.files import Feed
from queuewatch.stream.fleet.culprits import ROLES, Culprits
from queuewatch.stream.fleet.names import Profile
from queuewatch.stream.fleet.recent import SLOT


def relate(
    feeds: Sequence[Feed], events: Sequence[Event], profile: Callable[[str], Profile]
) -> list[Event]:
    """The events in the same order, with their `labels` and `because`."""
    profiles = {feed.name: profile(feed.name) for feed in feeds}
    events = [profiles[event.stream].label(event) for event in events]
    seconds = np.unique(np.ceil([event.time for event in events if event.type == "alarm"]))
    if len(feeds) < 2 or not len(seconds):
        return list(events)
    culprits, parts = Culprits({}, profile), []
    declared = any(one.feeds for one in profiles.values())
    roles = [role for role in ROLES if any(role in feed.flows for feed in feeds)]
    for row, feed in enumerate(feeds):
        culprits.open(feed.name, row)
        # Only the last sample of a slot, or the last before an alarm, is ever looked at.
        wanted = np.zeros(len(feed.times), bool)
        if len(wanted) and (declared or any(role in feed.flows for role in roles)):
            wanted = np.diff(np.ceil(feed.times / SLOT), append=np.inf) != 0
            wanted[np.searchsorted(feed.times, seconds, side="right") - 1] = True
        times = feed.times[wanted]
        flows = (feed.flows[r][wanted] if r in feed.flows else times * np.nan for r in roles)
        parts.append((np.full(len(times), row), times, feed.values[wanted], *flows))
    rows, times, lengths, *figures = map(np.concatenate, zip(*parts, strict=True))
    return culprits.relate(events, rows, times, lengths, dict(zip(roles, figures, strict=True)))
