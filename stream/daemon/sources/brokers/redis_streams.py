"""Redis's streams and their groups, read as in `redis_queues`."""

from dataclasses import dataclass
from typing import Any

from queuewatch.stream.daemon.sources.brokers.ages import age_since
from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.daemon.sources.brokers.redis_queues import (
    Dialogue,
    PlainList,
    fields_of,
    name_of,
    read_id,
    successor,
)

Fields = dict[bytes, Any]

# Unread entries that are counted at each poll, and where Redis's own count is missing or in doubt.
_FEW_COUNTED, _MOST_COUNTED = 20, 2_000
# A stream that is trimmed to fewer entries is being tidied, and not held at a cap.
_LEAST_CAP = 100


class Stream(PlainList):
    """A stream has a queue for each of its groups: the entries that are unread or not yet acked.

    Without a group it is a log, whose length matters only if the user has asked for it.
    """

    def __init__(self, key: bytes, *, asked_for: bool) -> None:
        super().__init__(key)
        self._asked_for = asked_for
        self._groups: dict[bytes, _Group] = {}
        self._before: Fields = {}
        self._cap = 0

    def read(self, now: float) -> Dialogue[list[Reading]]:
        about, groups = yield [("XINFO", "STREAM", self.key), ("XINFO", "GROUPS", self.key)]
        stream, readings = fields_of(about), []
        if not groups and self._asked_for:
            return [Reading(self.name, stream[b"length"], arrived=stream.get(b"entries-added"))]
        # It is kept until the next poll, and the entries in it may be large.
        stream |= {key: stream[key] and stream[key][:1] for key in (b"first-entry", b"last-entry")}
        self._find_cap(stream)
        before, self._groups = self._groups, {}
        for group in map(fields_of, groups):
            name = group[b"name"]
            followed = self._groups[name] = before.get(name) or _Group(self.key, name)
            readings.append((yield from followed.read(stream, group, self._cap, now)))
        return readings

    def _find_cap(self, stream: Fields) -> None:
        """Producers say the cap with each entry. It shows as trims that keep the length steady."""
        before, length = self._before, stream[b"length"]
        self._before = stream
        if before and _trimmed(before, stream) and length >= 0.9 * before[b"length"]:
            self._cap = length if length >= _LEAST_CAP else 0
        elif not 0.9 * self._cap <= length <= 1.1 * self._cap + _LEAST_CAP:
            self._cap = 0


@dataclass(slots=True)
class _Group:
    """Follows one group.

    Attributes:
        excess: By how much Redis's `lag` is too high. Redis 7.0 never takes trims off it.
        counted: The stream, the group and its entries neither read nor left, when last counted.
        acked_at: The entry that had last been delivered when the group was last seen to ack.
    """

    key: bytes
    name: bytes
    lost: int = 0
    excess: int | None = None
    counted: tuple[Fields, Fields, int] | None = None
    before: Fields | None = None
    acked_at: bytes = b"-"

    def read(self, stream: Fields, group: Fields, cap: int, now: float) -> Dialogue[Reading]:
        read_to, pending = group[b"last-delivered-id"], group[b"pending"]
        unread, oldest = yield from self._count(stream, group)
        before, self.before = self.before, group
        if not before or pending < before[b"pending"] + (read_to != before[b"last-delivered-id"]):
            self.acked_at = read_to
        if pending:  # An entry that later ones have overtaken is an orphan, and no sign of delay.
            [entries] = yield [("XPENDING", self.key, self.name, self.acked_at, "+", 1)]
            oldest += [entry[0] for entry in entries]
        added = stream.get(b"entries-added")
        return Reading(
            f"{name_of(self.key)}/{name_of(self.name)}",
            unread + pending,
            arrived=added,
            age=age_since(min(map(read_id, oldest))[0] / 1_000, now) if oldest else 0.0,
            lost=None if added is None else self.lost,
            cap_used=unread / cap if cap else None,
        )

    def _count(self, stream: Fields, group: Fields) -> Dialogue[tuple[int, list[bytes]]]:
        """The number of unread entries, and the oldest one's id."""
        read_to, lag, length = group[b"last-delivered-id"], group.get(b"lag"), stream[b"length"]
        last = stream[b"last-generated-id"]
        if not length or read_id(read_to) >= read_id(last):
            unread, ids = 0, []
        elif read_id(read_to) < read_id(stream[b"first-entry"][0]):
            unread, ids = length, [stream[b"first-entry"][0]]
        else:
            # A lag beyond the length shows that a trim has passed the group since it was counted.
            in_doubt = lag is None or self.excess is None or lag - self.excess > length
            most = _MOST_COUNTED if in_doubt else _FEW_COUNTED
            entries, last_read = yield [
                ("XRANGE", self.key, successor(read_to), last, "COUNT", most),
                ("XREVRANGE", self.key, read_to, "-", "COUNT", 1),
            ]
            unread, ids = len(entries), [entry[0] for entry in entries]
            if unread == most:
                if lag is None:
                    return _estimate(ids, last, length), ids[:1]
                self.excess = self.excess or 0
                if lag - self.excess <= length:
                    return max(unread, lag - self.excess), ids[:1]
                unread = length
            elif not last_read:  # Since the group was asked about, some may be read and removed.
                return unread, ids[:1]
        self.excess = 0 if lag is None else max(0, lag - unread)
        self._count_losses(stream, group, unread)
        return unread, ids[:1]

    def _count_losses(self, stream: Fields, group: Fields, unread: int) -> None:
        """What was added, and is neither read nor still there, has been trimmed away."""
        missing = stream.get(b"entries-added", 0) - (group.get(b"entries-read") or 0) - unread
        if self.counted:
            was_stream, was_group, was_missing = self.counted
            stood = group[b"last-delivered-id"] == was_group[b"last-delivered-id"]
            if stood or None not in (group.get(b"entries-read"), was_group.get(b"entries-read")):
                self.lost += max(0, min(missing - was_missing, _trimmed(was_stream, stream)))
        self.counted = stream, group, missing


def _trimmed(before: Fields, after: Fields) -> int:
    """Entries that have gone between two polls. None count if any was deleted by its id."""
    deleted = b"max-deleted-entry-id"
    if deleted not in after or before.get(deleted) != after[deleted]:
        return 0
    first, second = (each[b"entries-added"] - each[b"length"] for each in (before, after))
    return max(0, int(second - first))


def _estimate(ids: list[bytes], newest: bytes, length: int) -> int:
    """The entries from the first of `ids` on. Those beyond `ids` are taken to be as dense."""
    first, reached, last = (read_id(each)[0] for each in (ids[0], ids[-1], newest))
    return max(len(ids), min(round(len(ids) * (last - first + 1) / (reached - first + 1)), length))
