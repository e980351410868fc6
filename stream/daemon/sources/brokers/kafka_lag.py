"""From Kafka's offsets to readings. Nothing here talks to a broker."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from queuewatch.stream.daemon.sources.brokers.ages import Arrivals
from queuewatch.stream.daemon.sources.brokers.contract import Reading

log = logging.getLogger(__name__)

# A partition with lag is called stalled once its topic's others have moved on at this many polls.
_STALLED_POLLS = 12


class Offsets(NamedTuple):
    """One partition, as one group sees it.

    Attributes:
        committed: None if the group has never committed here.
        end: None if the partition's leader did not answer.
        held: Whether it is assigned to a member of the group.
    """

    committed: int | None
    end: int | None
    held: bool = False


@dataclass(slots=True)
class _Partition:
    position: int
    end: int
    polls_stalled: int = 0
    arrivals: Arrivals = field(default_factory=Arrivals)


class Lag:
    """Follows one group on some partitions: all of a topic's, or one.

    The counters add up each partition's steps forward, so that neither a new partition nor an
    offset that is set back looks like traffic. The age is that of the partition furthest behind,
    so that one which stalls shows however well the others do.
    """

    def __init__(self, queue: str) -> None:
        self._queue = queue
        self._partitions: dict[int, _Partition] = {}
        self._arrived = self._completed = 0

    def read(self, offsets: Mapping[int, Offsets], consumers: int | None, now: float) -> Reading:
        if lost := [number for number, each in offsets.items() if each.end is None]:
            return Reading(self._queue, problem=f"partition {lost[0]} has no leader that answers")
        length, age, completed, waiting = 0, 0.0, self._completed, []
        before, self._partitions = self._partitions, {}
        for number, (committed, end, held) in offsets.items():
            assert end is not None
            partition = before.get(number)
            if committed is None:
                if not (held or partition):
                    continue
                # Nothing was ever consumed here, so only what comes from now on is known to wait.
                committed = partition.position if partition else end
            position = min(committed, end)
            # A transaction ends in a marker, which takes an offset and is never committed past.
            if held and end - position == 1:
                position = end
            partition = self._partitions[number] = partition or _Partition(position, end)
            self._arrived += max(0, end - partition.end)
            self._completed += max(0, position - partition.position)
            if position < end and position <= partition.position:
                waiting.append(number)
            else:
                partition.polls_stalled = 0
            partition.position, partition.end = position, end
            length += end - position
            age = max(age, partition.arrivals.age(now, end, position))
        if self._completed > completed:
            self._name_stalled(waiting)
        return Reading(
            self._queue, length, self._arrived, self._completed, consumers=consumers, age=age
        )

    def _name_stalled(self, waiting: list[int]) -> None:
        for number in waiting:
            partition = self._partitions[number]
            partition.polls_stalled += 1
            if partition.polls_stalled == _STALLED_POLLS:
                log.warning(
                    "Partition %d has stood at offset %d while its topic's others moved on.",
                    number,
                    partition.position,
                    extra={"queue": self._queue},
                )
