"""What a stream's events ask of the person on call: pages, and time with an incident open."""

import math
from collections.abc import Sequence

from queuewatch.stream.events import Event


def pages_in(
    events: Sequence[Event], start: float = -math.inf, end: float = math.inf
) -> list[Event]:
    """The warnings and critical alarms from `start` until `end`. An escalation counts again."""
    return [event for event in events if _is_page(event) and start <= event.time < end]


def share_in_alarm(events: Sequence[Event], start: float, end: float) -> float:
    """The share of the time from `start` until `end` with an incident open that has paged."""
    seconds, paged = 0.0, False
    for event, until in zip(events, [*(each.time for each in events[1:]), end], strict=False):
        paged = _is_page(event) or (paged and event.type not in ("recovered", "settled"))
        if paged:
            seconds += max(0.0, min(until, end) - max(event.time, start))
    return seconds / (end - start)


def _is_page(event: Event) -> bool:
    return event.type == "alarm" and event.severity != "info"
