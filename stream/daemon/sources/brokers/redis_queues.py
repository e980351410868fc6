"""How each kind of queue lies in Redis, and the commands that read it.

Nothing here talks to a server. A queue's `read` yields commands and is sent their replies, so that
thousands of queues can share each round trip.
"""

from collections.abc import Generator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec

from queuewatch.stream.daemon.sources.brokers.ages import Arrivals
from queuewatch.stream.daemon.sources.brokers.contract import Reading

Command = tuple[str | bytes | int, ...]
Result = TypeVar("Result")
Dialogue = Generator[list[Command], list[Any], Result]

# Celery keeps tasks of lower priority in further lists, named with this and a number.
PRIORITY = b"\x06\x16"
# A longer message is not sent back to the server to be looked for.
_LONGEST_BOOKMARK = 65_536
# Where Redis cannot tell a group's lag, this many entries are counted, and the rest estimated.
_MOST_COUNTED = 2_000
# A time before 2001, or well ahead of the server's clock, is some other kind of number.
_EARLIEST, _CLOCK_ERROR = 1e9, 60.0


def name_of(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def age_since(moment: float | None, now: float) -> float | None:
    """The time since `moment`, which may be in seconds or in milliseconds."""
    for seconds in (moment, moment / 1_000) if moment else ():
        if _EARLIEST < seconds < now + _CLOCK_ERROR:
            return max(0.0, now - seconds)
    return None


class PlainList:
    """A list of which nothing is known but its length. An empty list has no key, and length 0."""

    def __init__(self, key: bytes) -> None:
        self.key, self.name = key, name_of(key)

    def read(self, now: float) -> Dialogue[list[Reading]]:
        [length] = yield [("LLEN", self.key)]
        return [Reading(self.name, length)]


class _Bookmark:
    """Follows a list of distinct jobs that are served in order, which has no counters.

    The job that was newest at the last poll has moved along by the number of arrivals since. That
    gives both flows for as long as jobs wait from one poll to the next, which is when they matter.
    """

    def __init__(self, key: bytes, *, newest: int = 0) -> None:
        self.key, self._newest = key, newest
        self._job: bytes | None = None
        self._length = self._arrived = 0
        self._arrivals = Arrivals()

    def commands(self) -> list[Command]:
        rank = -1 if self._newest else 1
        return [
            ("LLEN", self.key),
            ("LINDEX", self.key, self._newest),
            ("LPOS", self.key, self._job, "RANK", rank) if self._job else ("PING",),
        ]

    def follow(self, replies: Sequence[Any], now: float) -> tuple[int, int | None, float]:
        """The length, the arrivals since the last poll if they are known, and the oldest's age."""
        length, job, place = replies
        came = None
        if self._job and place is not None:
            came = length - 1 - place if self._newest else place
        # Jobs put back at the front make the list longer too, and count as arrivals.
        came = None if came is None else max(came, length - self._length)
        self._arrived += length if came is None else came
        self._job = job if job and len(job) <= _LONGEST_BOOKMARK else None
        self._length = length
        return length, came, self._arrivals.age(now, self._arrived, self._arrived - length)


class _Ordered(PlainList):
    """A queue of one or more lists that are followed by bookmarks."""

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self._lists = self._bookmarks()
        self._last: tuple[float, list[int]] | None = None

    def _bookmarks(self) -> list[_Bookmark]:
        return [_Bookmark(self.key)]

    def _follow(self, now: float) -> Dialogue[Reading]:
        lengths = yield [("LLEN", each.key) for each in self._lists]
        busy = [each for each, length in zip(self._lists, lengths, strict=True) if length]
        replies = (yield [command for each in busy for command in each.commands()]) if busy else []
        found = {each: replies[3 * place : 3 * place + 3] for place, each in enumerate(busy)}
        states = [each.follow(found.get(each, (0, None, None)), now) for each in self._lists]
        lengths = [length for length, _, _ in states]
        last, self._last = self._last, (now, lengths)
        reading = Reading(self.name, sum(lengths), age=max(age for _, _, age in states))
        if last is None or now <= last[0] or not any(last[1]):
            return reading
        then, before = last
        came = [
            length if not was else new for (length, new, _), was in zip(states, before, strict=True)
        ]
        if None in came:
            return reading
        arrived = sum(filter(None, came))
        completed = arrived + sum(before) - sum(lengths)
        return reading._replace(
            arrival_rate=arrived / (now - then), completion_rate=completed / (now - then)
        )


class Celery(_Ordered):
    """Its messages do not say when they were sent, so their age comes from the bookmarks."""

    def _bookmarks(self) -> list[_Bookmark]:
        lower = [self.key + PRIORITY + step for step in (b"3", b"6", b"9")]
        return [_Bookmark(key) for key in (self.key, *lower)]

    def read(self, now: float) -> Dialogue[list[Reading]]:
        return [(yield from self._follow(now))]


class RQ(_Ordered):
    def _bookmarks(self) -> list[_Bookmark]:
        return [_Bookmark(self.key, newest=-1)]

    def read(self, now: float) -> Dialogue[list[Reading]]:
        reading = yield from self._follow(now)
        queue = self.key.removeprefix(b"rq:queue:")
        workers, job = yield [("SCARD", b"rq:workers:" + queue), ("LINDEX", self.key, 0)]
        [stamp] = (yield [("HGET", b"rq:job:" + job, "enqueued_at")]) if job else [None]
        return [_dated(reading, _read_date(stamp), now)._replace(consumers=workers)]


class Sidekiq(_Ordered):
    def read(self, now: float) -> Dialogue[list[Reading]]:
        reading = yield from self._follow(now)
        [job] = (yield [("LINDEX", self.key, -1)]) if reading.length else [None]
        return [_dated(reading, _number_in(job, "enqueued_at"), now)]


class BullMQ(PlainList):
    """Its key is the list `PREFIX:NAME:wait`. Bull, which came before it, has the same keys."""

    def read(self, now: float) -> Dialogue[list[Reading]]:
        base = self.key.removesuffix(b"wait")
        waiting, paused, prioritized, delayed, added, *oldest = yield [
            ("LLEN", self.key),
            ("LLEN", base + b"paused"),
            ("ZCARD", base + b"prioritized"),
            ("ZCARD", base + b"delayed"),
            ("GET", base + b"id"),
            ("LINDEX", self.key, -1),
            ("LINDEX", base + b"paused", -1),
            ("ZRANGE", base + b"prioritized", 0, 0),
        ]
        # A delayed job arrives when it is due.
        arrived = max(0, int(added) - delayed) if added and added.isdigit() else None
        reading = Reading(self.name, waiting + paused + prioritized, arrived=arrived)
        if not (jobs := [job for job in (*oldest[:2], *oldest[2]) if job]):
            return [reading if reading.length else reading._replace(age=0.0)]
        details = yield [("HMGET", base + job, "timestamp", "opts") for job in jobs]
        due = [
            float(made) + (_number_in(opts, "delay") or 0)
            for made, opts in details
            if made and made.isdigit()
        ]
        return [_dated(reading, min(due, default=None), now)]


class Stream(PlainList):
    """A stream has a queue for each of its groups: the entries that are unread or not yet acked.

    Without a group it is a log, whose length matters only if the user has asked for it.
    """

    def __init__(self, key: bytes, *, asked_for: bool) -> None:
        super().__init__(key)
        self._asked_for = asked_for

    def read(self, now: float) -> Dialogue[list[Reading]]:
        about, groups = yield [("XINFO", "STREAM", self.key), ("XINFO", "GROUPS", self.key)]
        stream, readings = _fields(about), []
        if not groups and self._asked_for:
            return [Reading(self.name, stream[b"length"], arrived=stream.get(b"entries-added"))]
        for group in map(_fields, groups):
            readings.append((yield from self._read_group(stream, group, now)))
        return readings

    def _read_group(
        self, stream: dict[bytes, Any], group: dict[bytes, Any], now: float
    ) -> Dialogue[Reading]:
        read_to, pending, lag = group[b"last-delivered-id"], group[b"pending"], group.get(b"lag")
        oldest: list[bytes] = []
        unread = 0
        if stream[b"length"] and _id(read_to) < _id(stream[b"last-generated-id"]):
            if _id(read_to) < _id(stream[b"first-entry"][0]):  # After a trim, `lag` is too high.
                oldest, unread = [stream[b"first-entry"][0]], stream[b"length"]
            else:
                most = _MOST_COUNTED if lag is None else 1
                after = "{}-{}".format(_id(read_to)[0], _id(read_to)[1] + 1)  # noqa: UP032
                [entries] = yield [("XRANGE", self.key, after, "+", "COUNT", most)]
                ids = [entry[0] for entry in entries]
                oldest, unread = ids[:1], _count_unread(ids, stream) if lag is None else lag
        if pending:
            [summary] = yield [("XPENDING", self.key, group[b"name"])]
            oldest += filter(None, summary[1:2])
        return Reading(
            f"{self.name}/{name_of(group[b'name'])}",
            unread + pending,
            arrived=stream.get(b"entries-added"),
            age=age_since(min(map(_id, oldest))[0] / 1_000, now) if oldest else 0.0,
        )


def _count_unread(ids: list[bytes], stream: dict[bytes, Any]) -> int:
    """The entries from the first of `ids` on. Those beyond `ids` are taken to be as dense."""
    if len(ids) < _MOST_COUNTED:
        return len(ids)
    first, reached, last = (
        _id(each)[0] for each in (ids[0], ids[-1], stream[b"last-generated-id"])
    )
    estimate = round(len(ids) * (last - first + 1) / (reached - first + 1))
    return int(max(len(ids), min(estimate, stream[b"length"])))


def _fields(reply: list[Any]) -> dict[bytes, Any]:
    return dict(zip(reply[::2], reply[1::2], strict=True))


def _id(text: bytes) -> tuple[int, int]:
    milliseconds, sequence = text.split(b"-")
    return int(milliseconds), int(sequence)


def _dated(reading: Reading, enqueued: float | None, now: float) -> Reading:
    age = age_since(enqueued, now)
    return reading if age is None else reading._replace(age=age)


def _read_date(stamp: bytes | None) -> float | None:
    try:
        moment = datetime.fromisoformat((stamp or b"").decode())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _number_in(document: bytes | None, key: str) -> float | None:
    try:
        return float(msgspec.json.decode(document or b"")[key])
    except (msgspec.DecodeError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
