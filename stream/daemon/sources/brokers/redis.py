"""Redis: finding its queues, and reading many of them in each round trip."""

from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

import redis
from redis.exceptions import AuthenticationError, NoPermissionError, RedisError, ResponseError

from queuewatch.stream.daemon.setup.brokers import Redis
from queuewatch.stream.daemon.sources.brokers.contract import (
    WRONG_LOGIN,
    Adapter,
    Reading,
    batches,
    explain,
)
from queuewatch.stream.daemon.sources.brokers.redis_queues import (
    PRIORITY,
    RQ,
    BullMQ,
    Celery,
    Command,
    Dialogue,
    PlainList,
    Sidekiq,
    Stream,
    name_of,
)
from queuewatch.stream.daemon.sources.brokers.remembered import Remembered

# Queues that share a round trip.
_BATCH = 250
# A poll looks through this many keys for new queues, a thousand at a time, and the next poll goes
# on from there. The first looks further, so that it finds everything in most databases.
_STEP, _STEPS, _FIRST_STEPS = 1_000, 20, 200
_BINDING = b"_kombu.binding."
_SCANS: dict[str, Command] = {
    "lists": ("TYPE", "list"),
    "streams": ("TYPE", "stream"),
    "celery": ("MATCH", _BINDING + b"*", "TYPE", "set"),
    "bull": ("MATCH", "*:*:id", "TYPE", "string"),
}
# Celery's own traffic: remote control, replies to it, and monitoring events.
_CELERY_CONTROL = b".pidbox", b"celeryev"
_FRAMEWORK_LISTS = "rq:*", "bull:*", "*.pidbox*", "celeryev.*"


class RedisAdapter(Adapter[Redis]):
    def __init__(self, spec: Redis, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        user, password = spec.login()
        login = {key: text for key, text in (("username", user), ("password", password)) if text}
        # Plain RESP2 replies are the same in every release of the client.
        pool: Any = redis.ConnectionPool.from_url(
            spec.url.reveal(),
            protocol=2,
            socket_timeout=spec.timeout,
            socket_connect_timeout=spec.timeout,
            **login,
        )
        self._connection = pool.make_connection()
        self._cursors = dict.fromkeys(_SCANS, 0)
        self._steps = _FIRST_STEPS
        self._lists: dict[str, PlainList] = {}
        self._streams: dict[str, PlainList] = {}
        # A list that is named in full is watched even if it has never been seen.
        self._named = [name for name in spec.lists if not set(name) & set("*?[")]
        self._known = list(known)
        self._remembered = Remembered(())

    def read(self, now: float) -> list[Reading]:
        try:
            seen = self._discover()
            kept = self._remembered.including(seen, now)
            self._lists = {name: self._lists[name] for name in kept if name in self._lists}
            lists = [queue for name, queue in self._lists.items() if self.spec.wants(name)]
            queues = [*lists, *self._streams.values()]
            readings = [each for some in batches(queues, _BATCH) for each in self._read_batch(some)]
        except (RedisError, OSError) as error:
            self.close()
            raise self.failure(error, _meaning(error)) from None
        busy = [reading.queue for reading in readings if reading.length]
        self._remembered.including(set(busy) & self._lists.keys(), now)
        return readings

    def close(self) -> None:
        self._connection.disconnect()

    def _ask(self, commands: Sequence[Command]) -> list[Any]:
        """The replies, in one round trip. That of a command which fails is its exception."""
        connection, replies = self._connection, []
        if commands:
            connection.send_packed_command(connection.pack_commands(commands))
        for _ in commands:
            try:
                replies.append(connection.read_response())
            except ResponseError as error:
                replies.append(error)
        return replies

    def _read_batch(self, queues: list[PlainList]) -> list[Reading]:
        """Run the queues' dialogues side by side, on the server's clock, which stamps entries."""
        seconds, microseconds = _checked(self._ask([("TIME",)]))[0]
        now = int(seconds) + int(microseconds) / 1e6
        readings: list[Reading] = []
        turns: list[tuple[PlainList, Dialogue[list[Reading]], Any]]
        turns = [(queue, queue.read(now), None) for queue in queues]
        while turns:
            asking = []
            for queue, dialogue, replies in turns:
                try:
                    asking.append((queue, dialogue, dialogue.send(replies and _checked(replies))))
                except StopIteration as end:
                    readings += end.value
                except (ResponseError, LookupError, TypeError, ValueError) as error:
                    readings += self._unreadable(queue, error)
            answers = iter(self._ask([one for _, _, some in asking for one in _atomic(some)]))
            turns = [(queue, dialogue, _take(answers, some)) for queue, dialogue, some in asking]
        return readings

    def _unreadable(self, queue: PlainList, error: Exception) -> list[Reading]:
        if any(words in str(error) for words in ("no such key", "WRONGTYPE", "NOGROUP")):
            # It is gone, or was never what its name suggested. The next scan may find it again.
            (self._streams if isinstance(queue, Stream) else self._lists).pop(queue.name, None)
            return []
        return [Reading(queue.name, problem=_meaning(error) or explain(error, self.spec))]

    def _discover(self) -> list[str]:
        """Add the queues that are new, and give the names of the lists that show they exist."""
        found = self._scan()
        for key in found["streams"]:
            # BullMQ's streams of events have no groups, and so give no readings.
            stream = Stream(key, asked_for=self._is_asked_for(name_of(key)))
            self._streams.setdefault(stream.name, stream)
        bindings = [key for key in found["celery"] if not _is_control(key)]
        counters = [key.removesuffix(b"id") for key in found["bull"]]
        replies = self._ask(
            [("SMEMBERS", key) for key in (b"rq:queues", b"queues", *bindings)]
            + [("EXISTS", base + b"meta", base + b"stalled-check") for base in counters]
        )
        # These names may be in other use, or out of this user's reach.
        replies = [[] if isinstance(each, Exception) else each for each in replies]
        rq, sidekiq, *rest = replies
        seen = [self._add(RQ, key) for key in rq]
        seen += [self._add(Sidekiq, b"queue:" + name) for name in sidekiq]
        # A binding is a routing key, a pattern and a queue.
        bound = [member.split(PRIORITY)[-1] for each in rest[: len(bindings)] for member in each]
        seen += [self._add(Celery, key) for key in bound if key and not _is_control(key)]
        for base, confirmed in zip(counters, rest[len(bindings) :], strict=True):
            if confirmed or base.startswith(b"bull:"):
                seen.append(self._add(BullMQ, base + b"wait"))
        keys = [*found["lists"], *map(str.encode, self._named)]
        names = [self._add_list(key) for key in keys]
        others = [name_of(key) for key, name in zip(keys, names, strict=True) if name is None]
        while self._known:  # A list that is empty at a restart has no key to be found by.
            name = self._known.pop()
            if name.rpartition("/")[0] not in self._streams:
                names.append(self._add_list(name.encode()))
        others = [name for name in others if not _matches(name, _FRAMEWORK_LISTS)]
        self.advice = (
            f"Other lists, such as {min(others)[:100]!r}, are watched if `lists` names them: "
            "put ?lists=PATTERN after the URL."
            if others
            else "A plain list is watched if `lists` names it: put ?lists=PATTERN after the URL."
            if not (self._lists or self._streams)
            else ""
        )
        return seen + [name for name in names if name is not None]

    def _scan(self) -> dict[str, list[bytes]]:
        found: dict[str, list[bytes]] = {kind: [] for kind in _SCANS}
        going = list(_SCANS)
        for _ in range(self._steps):
            asked = [("SCAN", self._cursors[kind], "COUNT", _STEP, *_SCANS[kind]) for kind in going]
            for kind, (cursor, keys) in zip(going, _checked(self._ask(asked)), strict=True):
                self._cursors[kind] = int(cursor)
                found[kind] += keys
            going = [kind for kind in going if self._cursors[kind]]
        self._steps = _STEPS
        return found

    def _add_list(self, key: bytes) -> str | None:
        """Add a list if its name shows whose it is, or the user asked for it, and give its name."""
        name = name_of(key)
        if name in self._lists:
            return name
        if name in self._streams:
            return None
        if (key == b"celery" or PRIORITY in key) and not _is_control(key):
            return self._add(Celery, key.partition(PRIORITY)[0])
        if name.startswith("rq:queue:") and not name.endswith(":intermediate"):
            return self._add(RQ, key)
        if name.startswith("queue:"):
            return self._add(Sidekiq, key)
        if fnmatchcase(name, "bull:*:wait"):
            return self._add(BullMQ, key)
        return self._add(PlainList, key) if self._is_asked_for(name) else None

    def _add(self, kind: type[PlainList], key: bytes) -> str:
        name = name_of(key)
        if type(self._lists.get(name)) is not kind:
            self._lists[name] = kind(key)
        return name

    def _is_asked_for(self, name: str) -> bool:
        return _matches(name, self.spec.lists)


def _atomic(commands: list[Command]) -> list[Command]:
    """One queue's commands must see it at one moment."""
    return [("MULTI",), *commands, ("EXEC",)] if len(commands) > 1 else commands


def _take(answers: Iterator[Any], commands: list[Command]) -> list[Any]:
    """The replies to `commands`, which were sent through `_atomic`."""
    replies = [next(answers) for _ in _atomic(commands)]
    refused = any(isinstance(reply, Exception) for reply in replies)
    return replies if refused or len(commands) == 1 else list(replies[-1])


def _checked(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _is_control(key: bytes) -> bool:
    return any(word in key for word in _CELERY_CONTROL)


def _meaning(error: Exception) -> str:
    if isinstance(error, AuthenticationError) or "WRONGPASS" in str(error):
        return WRONG_LOGIN
    if isinstance(error, NoPermissionError):
        return "the user needs +@read +@transaction +ping +time +select on the queues' keys"
    if type(error).__name__ in ("MovedError", "ClusterCrossSlotError"):
        return "Redis Cluster is not supported"
    return ""
