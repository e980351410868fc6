"""Which incidents are related: a culprit and its victims, or siblings that began together."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from queuewatch.stream.durations import MINUTE
from queuewatch.stream.events import Event
from queuewatch.stream.fleet.names import broker_of, family_of

# Queues hit by one fault are noticed at different times, since some fill faster than others.
TOGETHER = 5 * MINUTE


def kind_of(event: Event) -> str:
    """Its type. But a warning that capacity runs out is an incident beside the stream's others."""
    return "capacity" if event.statistic == "capacity" else event.type


@dataclass(eq=False)
class Group:
    """Incidents of one kind that have one cause.

    Attributes:
        id: That of its first incident.
        key: Stands for it at a pager. It is made of names alone, so two daemons agree on it.
        family: The kind, and what the names of its culprits share.
        moments: When its first incident began and was noticed, in the samples' own time.
        culprits: The streams at fault, and whether each has had an incident of its own yet.
        size: How many of its incidents are open.
        told: How many of them have been notified, for each rank of severity and each harm.
    """

    id: str
    key: str
    family: tuple[str, str]
    moments: tuple[float, float]
    culprits: dict[str, bool] = field(default_factory=dict)
    size: int = 0
    told: Counter[tuple[int, str | None]] = field(default_factory=Counter)

    def began_with(self, event: Event) -> bool:
        pairs = zip(self.moments, _moments(event), strict=True)
        return any(abs(ours - theirs) <= TOGETHER for ours, theirs in pairs)


class Groups:
    """The groups that have an open incident."""

    def __init__(self) -> None:
        self._families: dict[tuple[str, str], list[Group]] = defaultdict(list)

    def join(self, incident: str, event: Event) -> Group:
        """The group of the incident that `event` opens, or whose cause it changes."""
        kind, culprit = kind_of(event), event.because or event.stream
        # Feeds fall silent together when their sender does, whatever queues they measure.
        family = kind, broker_of(culprit) if kind == "stale" else family_of(culprit)
        groups = self._families[family]
        # A victim joins its culprit, and a culprit the victims that were noticed before it.
        named = (g for g in groups[::-1] if culprit in g.culprits)
        group = next((g for g in named if event.because or not g.culprits[culprit]), None)
        group = group or next((g for g in groups if g.began_with(event)), None)
        if group is None:
            key = f"{kind}/{culprit if groups or kind == 'stale' else family[1]}"
            while any(key == other.key for other in groups):
                key += "+"
            groups.append(group := Group(incident, key, family, _moments(event)))
        group.culprits[culprit] = group.culprits.get(culprit, False) or not event.because
        group.size += 1
        return group

    def leave(self, group: Group) -> None:
        group.size -= 1
        if not group.size:
            self._families[group.family].remove(group)
            if not self._families[group.family]:
                del self._families[group.family]


def _moments(event: Event) -> tuple[float, float]:
    return event.time if event.change_time is None else event.change_time, event.time
