"""How each kind of queue lies in Redis, and the commands that read it.

Nothing here talks to a server. A queue's `read` yields commands and is sent their replies, so that
thousands of queues can share each round trip.
"""

from collections.abc import Generator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec

from queuewatch.stream.daemon.sources.brokers.ages import Arrivals, age_since
from queuewatch.stream.daemon.sources.brokers.contract import Reading

Command = tuple[str | bytes | int, ...]
Result = TypeVar("Result")
Dialogue = Generator[list[Command], list[Any], Result]

# Celery's separator, unless it is given another.
PRIORITY = b"\x06\x16"
# BullMQ's scores are these times the millisecond when a job is due, or times its priority.
_BULL_DELAY, _BULL_PRIORITY = 2**12, 2**32
# What is read of BullMQ's latest events and of its priorities.
_MOST_EVENTS, _MOST_PRIORITIES = 500, 16
# A longer message is not sent back to the server to be looked for.
_LONGEST_BOOKMARK = 65_536


def name_of(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


class PlainList:
    """A list, or a set, of which only the length is known. An empty one has no key, and length 0.

    Attributes:
        failures: Its failed jobs. They are watched while there are none, so that the first is news.
    """

    failures: "PlainList | None" = None

    def __init__(self, key: bytes, count: str = "LLEN") -> None:
        self.key, self.name, self._measure = key, name_of(key), count

    def read(self, now: float) -> Dialogue[list[Reading]]:
        [length] = yield [(self._measure, self.key)]
        return [Reading(self.name, length)]


class _Bookmark:
    """Follows a list of distinct jobs that are served in order, which has no counters.

    The job that was newest at the last poll has moved along by the number of arrivals since. That
    gives both flows for as long as jobs wait from one poll to the next, which is when they matter.
    """

    def __init__(self, key: bytes, newest: int) -> None:
        self.key, self._newest = key, newest
        self._job: bytes | None = None
        self._length = self._arrived = 0
        self._arrivals = Arrivals()

    def commands(self) -> list[Command]:
        rank = -1 if self._newest else 1
        return [
            ("LLEN", self.key),
            ("LINDEX", self.key, self._newest),
            ("LPOS", self.key, self._job, "RANK", rank) if self._job else ("LLEN", self.key),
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

    newest = 0  # The end at which jobs are added.

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self._lists = [_Bookmark(key, self.newest)]
        self._last: tuple[float, list[int]] | None = None

    def read(self, now: float) -> Dialogue[list[Reading]]:
        lengths = yield [("LLEN", each.key) for each in self._lists]
        busy = [each for each, length in zip(self._lists, lengths, strict=True) if length]
        replies = (yield [command for each in busy for command in each.commands()]) if busy else []
        found = {each: replies[3 * place : 3 * place + 3] for place, each in enumerate(busy)}
        states = [each.follow(found.get(each, (0, None, None)), now) for each in self._lists]
        lengths = [length for length, _, _ in states]
        last, self._last = self._last, (now, lengths)
        reading = Reading(self.name, sum(lengths), age=max(age for _, _, age in states))
        then, before = last or (now, lengths)
        came = [new if was else size for (size, new, _), was in zip(states, before, strict=True)]
        if now <= then or not any(before) or None in came:
            return [reading]
        arrived, span = sum(filter(None, came)), now - then
        completed = arrived + sum(before) - sum(lengths)
        return [reading._replace(arrival_rate=arrived / span, completion_rate=completed / span)]


class Celery(_Ordered):
    """Its messages do not say when they were sent, so their age comes from the bookmarks.

    Tasks of lower priority are in further lists, named with its separator and a digit.
    """

    def include(self, key: bytes) -> None:
        if all(each.key != key for each in self._lists):
            self._lists.append(_Bookmark(key, self.newest))
            self._last = None


class RQ(_Ordered):
    newest = -1

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self.failures = Failures(b"rq:failed:" + key.removeprefix(b"rq:queue:"))

    def read(self, now: float) -> Dialogue[list[Reading]]:
        [reading] = yield from super().read(now)
        queue = self.key.removeprefix(b"rq:queue:")
        named, job = yield [("SMEMBERS", b"rq:workers:" + queue), ("LINDEX", self.key, 0)]
        # A worker that was killed stays in the set, while its own key expires.
        workers = sum((yield [("EXISTS", worker) for worker in named or ()]))
        [stamp] = (yield [("HGET", b"rq:job:" + job, "enqueued_at")]) if job else [None]
        return [_dated(reading, _read_date(stamp), now)._replace(consumers=workers)]


class Sidekiq(_Ordered):
    def read(self, now: float) -> Dialogue[list[Reading]]:
        [reading] = yield from super().read(now)
        [job] = (yield [("LINDEX", self.key, -1)]) if reading.length else [None]
        return [_dated(reading, _number_in(job, "enqueued_at"), now)]


class BullMQ(PlainList):
    """Its key is the list `PREFIX:NAME:wait`. Bull, which came before it, has the same keys."""

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self._base = key.removesuffix(b"wait")
        self.failures = Failures(self._base + b"failed")
        self._numbered: tuple[int, str] | None = None  # The last id given, and the next event's.
        self._duplicates = 0.0

    def read(self, now: float) -> Dialogue[list[Reading]]:
        base = self._base
        # Workers promote delayed jobs, so with none the overdue ones stay there.
        due_now = round(1_000 * now) * _BULL_DELAY
        waiting, paused, prioritized, overdue, delayed, numbered, event, late, *oldest = yield [
            ("LLEN", self.key),
            ("LLEN", base + b"paused"),
            ("ZCARD", base + b"prioritized"),
            ("ZCOUNT", base + b"delayed", 0, due_now),
            ("ZCARD", base + b"delayed"),
            ("GET", base + b"id"),
            ("XREVRANGE", base + b"events", "+", "-", "COUNT", 1),
            ("ZRANGEBYSCORE", base + b"delayed", 0, due_now, "WITHSCORES", "LIMIT", 0, 1),
            ("LINDEX", self.key, -1),
            ("LINDEX", base + b"paused", -1),
        ]
        reading = Reading(self.name, waiting + paused + prioritized + overdue)
        if numbered and numbered.isdigit():
            yield from self._count_duplicates(int(numbered), event[0][0] if event else b"0-0")
            # A delayed job arrives when it is due.
            arrived = int(numbered) - round(self._duplicates) - (delayed - overdue)
            reading = reading._replace(arrived=max(0, arrived))
        if not reading.length:
            return [reading._replace(age=0.0)]
        oldest += (yield from self._first_of_each_priority()) if prioritized else []
        details = yield [("HMGET", base + job, "timestamp", "opts") for job in oldest if job]
        due = [float(score) / _BULL_DELAY for score in late[1:]] + [
            float(made) + (_number_in(opts, "delay") or 0)
            for made, opts in details
            if made and made.isdigit()
        ]
        return [_dated(reading, min(due, default=None), now)]

    def _count_duplicates(self, numbered: int, newest: bytes) -> Dialogue[None]:
        """A job that is refused as a duplicate still takes an id. Only the events tell of it."""
        before, self._numbered = self._numbered, (numbered, successor(newest))
        if before and numbered > before[0]:
            key = self._base + b"events"
            [events] = yield [("XREVRANGE", key, newest, before[1], "COUNT", _MOST_EVENTS)]
            kinds = [fields_of(event).get(b"event") for _, event in events]
            refused = kinds.count(b"duplicated") + kinds.count(b"deduplicated")
            share = refused / (refused + kinds.count(b"added")) if refused else 0
            self._duplicates += share * (numbered - before[0])
        elif before and numbered < before[0]:
            self._duplicates = 0.0

    def _first_of_each_priority(self) -> Dialogue[list[bytes]]:
        """The set is in order of priority, so its oldest job may be anywhere."""
        key, least = self._base + b"prioritized", 0
        [jobs] = yield [("ZRANGE", key, -1, -1)]
        for _ in range(_MOST_PRIORITIES):
            [first] = yield [("ZRANGEBYSCORE", key, least, "+inf", "WITHSCORES", "LIMIT", 0, 1)]
            if not first:
                break
            jobs.append(first[0])
            least = (int(float(first[1])) // _BULL_PRIORITY + 1) * _BULL_PRIORITY
        return list(jobs)


class Failures(PlainList):
    """A sorted set of jobs that have failed for good, in order of time.

    It is often kept at one length, so new jobs are told by their scores.
    """

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self._newest: bytes | None = None
        self._length = self._arrived = 0

    def read(self, now: float) -> Dialogue[list[Reading]]:
        length, newer, newest = yield [
            ("ZCARD", self.key),
            ("ZCOUNT", self.key, b"(" + (self._newest or b"+inf"), "+inf"),
            ("ZRANGE", self.key, -1, -1, "WITHSCORES"),
        ]
        if self._newest:
            self._arrived += max(newer, length - self._length)
        self._newest, self._length = newest[1] if newest else b"-inf", length
        return [Reading(self.name, length, arrived=self._arrived, role="dead_letter")]


def fields_of(reply: list[Any]) -> dict[bytes, Any]:
    return dict(zip(reply[::2], reply[1::2], strict=True))


def read_id(text: bytes) -> tuple[int, int]:
    """The id of a stream's entry."""
    milliseconds, sequence = text.split(b"-")
    return int(milliseconds), int(sequence)


def successor(text: bytes) -> str:
    milliseconds, sequence = read_id(text)
    return f"{milliseconds}-{sequence + 1}"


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
