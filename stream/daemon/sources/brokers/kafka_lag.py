"""From Kafka's offsets to readings. Nothing here talks to a broker."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from queuewatch.stream.daemon.sources.brokers.ages import Arrivals
from queuewatch.stream.daemon.sources.brokers.contract import Reading

# A partition is stuck once another has moved this often while it stood. Members commit at
# different moments, so less would name one that merely commits later.
_OVERTAKEN = 3
# Stuck partitions that are named.
_NAMED = 3


class Head(NamedTuple):
    """The first message that a group has yet to read, or with no `time` the end of the log."""

    offset: int
    time: float | None = None


class Offsets(NamedTuple):
    """One partition, as one group sees it.

    Attributes:
        committed: None if the group has never committed here, or the commit has expired.
        end: None if the partition's leader did not answer.
        held: Whether it is assigned to a member of the group.
        start: The earliest offset that retention has left.
        head: None unless it has been looked up.
    """

    committed: int | None
    end: int | None
    held: bool = False
    start: int = 0
    head: Head | None = None


@dataclass(slots=True)
class _Partition:
    position: int
    end: int
    held: bool = False
    polls_stood: int = 0  # With lag, and so since this time:
    since: float = 0.0
    moves: tuple[float, ...] = ()  # The times of the last few.
    arrivals: Arrivals = field(default_factory=Arrivals)


class Lag:
    """Follows one group on some partitions: all of a topic's, or one.

    The counters add up each partition's steps forward, so that neither a new partition nor an
    offset that is set back looks like traffic. The age is that of the partition furthest behind,
    so that one which stalls shows however well the others do.
    """

    def __init__(self, queue: str) -> None:
        self.queue = queue
        self.partitions: dict[int, _Partition] = {}
        self._arrived = self._completed = self._lost = 0
        self._reaches_ends = False  # Then no marker is left behind, and a lag of 1 is a message.

    def read(
        self, offsets: dict[int, Offsets], consumers: int | None, now: float, retention: float = 0
    ) -> Reading:
        if silent := [number for number, each in offsets.items() if each.end is None]:
            return Reading(self.queue, problem=f"partition {silent[0]} has no leader that answers")
        before, self.partitions = self.partitions, {}
        for number, each in offsets.items():
            moved = number in before and before[number].end != each.end
            self._reaches_ends |= each.committed == each.end != 0 and (each.held or moved)
        length, age, oldest = 0, 0.0, now
        for number, each in offsets.items():
            partition = self.partitions[number] = self._follow(before.get(number), each, now)
            length += partition.end - partition.position
            age = max(age, partition.arrivals.age(now, partition.end, partition.position))
            # A message's own time may be that of some old event. But retention goes by it.
            oldest = min(oldest, (each.head and each.head.time) or now)
        return Reading(
            self.queue,
            length,
            self._arrived,
            self._completed,
            consumers=consumers,
            age=age,
            lost=self._lost,
            ttl_used=max(age, now - oldest) / retention if retention else None,
        )

    def _follow(self, partition: _Partition | None, offsets: Offsets, now: float) -> _Partition:
        committed, end, held, start, head = offsets
        assert end is not None
        if committed is None:  # Only what comes from now on is known to wait.
            committed = partition.position if partition else end
        position = min(max(committed, start, head.offset if head else 0), end)
        # A transaction ends in a marker, which takes an offset and is often never committed past.
        if head is None and end - position == 1 and not self._reaches_ends:
            position = end
        if partition is None:
            partition = _Partition(position, end, since=now)
            # Starting from the gap, the count also covers a restart. A gap of 1 may be a marker.
            self._lost += start - committed if start - committed > 1 else 0
        lost = max(0, min(start, end) - max(committed, partition.position))
        completed = max(0, position - partition.position - lost)
        self._arrived += max(0, end - partition.end)
        self._completed += completed
        self._lost += lost
        if completed:
            partition.moves = (*partition.moves, now)[-_OVERTAKEN:]
        if completed or position == end or partition.position == partition.end:
            partition.polls_stood, partition.since = 0, now
        else:
            partition.polls_stood += 1
        partition.position, partition.end, partition.held = position, end, held
        return partition


def name_stuck(lags: Collection[Lag]) -> dict[str, str]:
    """For the queues of one group on one topic, a sentence on the partitions that hold each up.

    Those stand while another moves on. On an idle topic, it is the only one with anything to read.
    """
    every = [partition for lag in lags for partition in lag.partitions.values()]
    moving = (each for each in every if each.polls_stood < _OVERTAKEN == len(each.moves))
    overtaken = max((each.moves[0] for each in moving), default=0.0)
    backlogs = [each.end - each.position for each in every if each.position < each.end]
    # Where there is only one partition, a backlog that stands is better called stopped consumers.
    alone = len(backlogs) == 1 and (len(every) > 1 or backlogs == [1])
    found = {}
    for lag in lags:
        stuck = [
            f"{number} is stuck at offset {each.position}"
            for number, each in lag.partitions.items()
            if each.polls_stood >= _OVERTAKEN and (each.since < overtaken or (alone and each.held))
        ]
        if stuck:
            more = f", and {len(stuck) - _NAMED} more are stuck" if stuck[_NAMED:] else ""
            found[lag.queue] = f"Partition {', partition '.join(stuck[:_NAMED])}{more}."
    return found
