"""Which incidents began together."""

from collections import Counter
from dataclasses import dataclass, field

from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event

# Queues hit by one fault are noticed at different times, since some fill faster than others.
TOGETHER = 5 * MINUTE


@dataclass
class Group:
    """Incidents of one type that began, or were noticed, within `TOGETHER` of the first of them.

    Attributes:
        id: That of its first incident.
        moments: When that one began and when it was noticed, in the samples' own time.
        size: How many of its incidents are open.
        told: How many of them have been notified at each rank of severity.
    """

    id: str
    type: str
    moments: tuple[float, float]
    size: int = 0
    told: Counter[int] = field(default_factory=Counter)


class Groups:
    """The groups that have an open incident."""

    def __init__(self) -> None:
        # Groups are further than `TOGETHER` apart, so a slot of that length holds one at most.
        self._slots: dict[tuple[str, int, float], Group] = {}

    def join(self, incident: str, event: Event) -> Group:
        """The group of the incident that `event` opens."""
        moments = event.time if event.change_time is None else event.change_time, event.time
        group = self._near(event.type, moments)
        if group is None:
            group = Group(incident, event.type, moments)
            self._slots |= dict.fromkeys(_slots_of(group), group)
        group.size += 1
        return group

    def leave(self, group: Group) -> None:
        group.size -= 1
        if not group.size:
            for slot in _slots_of(group):
                del self._slots[slot]

    def _near(self, kind: str, moments: tuple[float, float]) -> Group | None:
        for which, moment in enumerate(moments):
            for step in (0, -1, 1):
                group = self._slots.get((kind, which, moment // TOGETHER + step))
                if group and (step == 0 or abs(group.moments[which] - moment) <= TOGETHER):
                    return group
        return None


def _slots_of(group: Group) -> list[tuple[str, int, float]]:
    return [(group.type, which, moment // TOGETHER) for which, moment in enumerate(group.moments)]
