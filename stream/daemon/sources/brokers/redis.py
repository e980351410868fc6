"""Redis: finding its queues, and reading many of them in each round trip."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

from redis.exceptions import AuthenticationError, NoPermissionError, RedisError, ResponseError

from queuewatch.stream.daemon.setup.brokers import Redis
from queuewatch.stream.daemon.sources.brokers.contract import WRONG_LOGIN, Adapter, Reading, batches
from queuewatch.stream.daemon.sources.brokers.redis_queues import (
    PRIORITY,
    RQ,
    BullMQ,
    Celery,
    Command,
    Dialogue,
    Failures,
    PlainList,
    Sidekiq,
    name_of,
)
from queuewatch.stream.daemon.sources.brokers.redis_servers import Servers, checked
from queuewatch.stream.daemon.sources.brokers.redis_streams import Stream
from queuewatch.stream.daemon.sources.brokers.remembered import Remembered
from queuewatch.stream.patterns import fits, is_chosen

# Queues that share a round trip.
_BATCH = 250
# A poll looks through this many keys for new queues, a thousand at a time, and the next poll goes
# on from there. The first looks further, so that it finds everything in most databases.
_STEP, _STEPS, _FIRST_STEPS = 1_000, 20, 200
_BINDING = b"_kombu.binding."
# A binding is a routing key, a pattern and a queue. Mostly the key is the queue's name and there is
# no pattern. Failing that, the separator stands around the pattern, or is a doubled sign.
_BINDING_SHAPES = (
    re.compile(rb"(?P<queue>.+?)(?P<sep>.{1,16})(?P=sep)(?P=queue)", re.DOTALL),
    re.compile(rb".*?(?P<sep>.{1,16})\^.*\$(?P=sep)(?P<queue>.+)", re.DOTALL),
    re.compile(rb".*?(?P<sep>[^\w.-]{1,16})(?P=sep)(?P<queue>.+)", re.DOTALL),
    re.compile(rb".*?(?P<sep>.{1,16})(?P=sep)(?P<queue>.+)", re.DOTALL),
)
_LONGEST_BINDING = 1_024
_SCANS: dict[str, Command] = {
    "lists": ("TYPE", "list"),
    "streams": ("TYPE", "stream"),
    "celery": ("MATCH", b"*" + _BINDING + b"*", "TYPE", "set"),
    "bull": ("MATCH", "*:*:id", "TYPE", "string"),
}
# Celery's own traffic: remote control, replies to it, and monitoring events.
_CELERY_CONTROL = b".pidbox", b"celeryev"
_PERMISSIONS = "+@read +@transaction +ping +time +select +cluster|slots"
_ADVICE = "{} watched if `lists` names {}: put ?lists=PATTERN after the URL."
_FRAMEWORK_LISTS = "rq:*", "bull:*", "*.pidbox*", "celeryev.*"


class RedisAdapter(Adapter[Redis]):
    def __init__(self, spec: Redis, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._servers = Servers(spec)
        self._cursors: dict[str, Counter[str]] = {}  # By server and kind of scan.
        self._steps = _FIRST_STEPS
        self._lists: dict[str, PlainList] = {}
        self._streams: dict[str, PlainList] = {}
        self._separators: set[bytes] = set()  # Celery's.
        # A list that is named in full is watched even if it has never been seen.
        self._named = [name for name in spec.lists if not set(name) & set("*?[")]
        self._known = list(known)
        self._remembered = Remembered(())

    def read(self, now: float) -> list[Reading]:
        try:
            self._servers.locate()
            seen = self._discover()
            kept = self._remembered.including(seen, now)
            self._lists = {name: self._lists[name] for name in kept if name in self._lists}
            lists = [queue for name, queue in self._lists.items() if self.spec.wants(name)]
            lists += [queue.failures for queue in lists if queue.failures]
            queues = [*lists, *self._streams.values()]
            readings = [each for some in batches(queues, _BATCH) for each in self._read_batch(some)]
        except (RedisError, OSError) as error:
            self.close()
            raise self.failure(error, _meaning(error)) from None
        self._remembered.including((each.queue for each in readings if each.length), now)
        return readings

    def close(self) -> None:
        self._servers.close()

    def _read_batch(self, queues: list[PlainList]) -> list[Reading]:
        """Run the queues' dialogues side by side, on the server's clock, which stamps entries."""
        seconds, microseconds = checked(self._servers.ask(self._servers.masters[0], [("TIME",)]))[0]
        now = int(seconds) + int(microseconds) / 1e6
        readings: list[Reading] = []
        turns: list[tuple[PlainList, Dialogue[list[Reading]], Any]]
        turns = [(queue, queue.read(now), None) for queue in queues]
        while turns:
            asking = []
            for queue, dialogue, replies in turns:
                try:
                    asking.append((queue, dialogue, dialogue.send(replies and checked(replies))))
                except StopIteration as end:
                    readings += end.value
                except (ResponseError, LookupError, TypeError, ValueError) as error:
                    readings += self._unreadable(queue, error)
            answers = self._servers.ask_each([commands for _, _, commands in asking])
            turns = [(*turn[:2], answer) for turn, answer in zip(asking, answers, strict=True)]
        return readings

    def _unreadable(self, queue: PlainList, error: Exception) -> list[Reading]:
        if any(words in str(error) for words in ("no such key", "WRONGTYPE", "NOGROUP")):
            # It is gone, or was never what its name suggested. The next scan may find it again.
            (self._streams if isinstance(queue, Stream) else self._lists).pop(queue.name, None)
            return []
        return [Reading(queue.name, problem=_meaning(error) or str(self.failure(error)))]

    def _discover(self) -> list[str]:
        """Add the queues that are new, and give the names of the lists that show they exist."""
        found = self._scan()
        for key in found["streams"]:
            # BullMQ's streams of events have no groups, and so give no readings.
            stream = Stream(key, asked_for=is_chosen(name_of(key), self.spec.lists))
            self._streams.setdefault(stream.name, stream)
        bindings = [key for key in found["celery"] if not _is_control(key)]
        counters = [key.removesuffix(b"id") for key in found["bull"]]
        asked: list[Command] = [("SMEMBERS", key) for key in (b"rq:queues", b"queues", *bindings)]
        asked += [("EXISTS", base + b"meta", base + b"stalled-check") for base in counters]
        replies = [reply for [reply] in self._servers.ask_each([[one] for one in asked])]
        # These names may be in other use, or out of this user's reach.
        rq, sidekiq, *rest = (() if isinstance(each, Exception) else each for each in replies)
        seen = [self._add(RQ, key) for key in rq]
        seen += [self._add(Sidekiq, b"queue:" + name) for name in sidekiq]
        for key, members in zip(bindings, rest, strict=False):
            prefix = key.partition(_BINDING)[0]  # Celery's `global_keyprefix`.
            for separator, queue in map(read_binding, members):
                if queue and not _is_control(queue):
                    seen.append(self._add_celery(prefix + queue, separator))
        for base, confirmed in zip(counters, rest[len(bindings) :], strict=True):
            if confirmed or base.startswith(b"bull:"):
                seen.append(self._add(BullMQ, base + b"wait"))
        for each in (PlainList(b"retry", "ZCARD"), Failures(b"dead")) if sidekiq else ():
            if not is_chosen(each.name, self.spec.lists):
                seen.append(self._lists.setdefault(each.name, each).name)
        keys = [*found["lists"], *map(str.encode, self._named)]
        names = {name_of(key): self._add_list(key) for key in keys}
        others = [it for it in names if not names[it] and not is_chosen(it, _FRAMEWORK_LISTS)]
        # A list that is empty at a restart has no key to be found by.
        known = [name for name in self._known if name.rpartition("/")[0] not in self._streams]
        seen += filter(None, [*names.values(), *(self._add_list(name.encode()) for name in known)])
        self._known = []
        self.advice = "" if seen or self._streams else _ADVICE.format("A plain list is", "it")
        if others:
            self.advice = _ADVICE.format(f"Other lists, such as {min(others)[:100]!r}, are", "them")
        return seen

    def _scan(self) -> dict[str, list[bytes]]:
        found: dict[str, list[bytes]] = {kind: [] for kind in _SCANS}
        for server in self._servers.masters:
            going, cursors = list(_SCANS), self._cursors.setdefault(server, Counter())
            for _ in range(self._steps):
                asked = [("SCAN", cursors[kind], "COUNT", _STEP, *_SCANS[kind]) for kind in going]
                replies = checked(self._servers.ask(server, asked))
                for kind, (cursor, keys) in zip(going, replies, strict=True):
                    cursors[kind] = int(cursor)
                    found[kind] += keys
                going = [kind for kind in going if cursors[kind]]
        self._steps = _STEPS
        return found

    def _add_list(self, key: bytes) -> str | None:
        """Add a list if its name shows whose it is, or the user asked for it, and give its name."""
        name = name_of(key)
        if name in self._lists:
            return name
        if name in self._streams:
            return None
        for separator in self._separators if key[-1:].isdigit() else ():
            stem = key[:-1].removesuffix(separator)
            if stem != key[:-1] and isinstance(celery := self._lists.get(name_of(stem)), Celery):
                celery.include(key)  # A priority, of whatever steps.
                return celery.name
        if (key == b"celery" or PRIORITY in key) and not _is_control(key):
            return self._add_celery(key.partition(PRIORITY)[0], PRIORITY, key)
        if name.startswith("rq:queue:") and not name.endswith(":intermediate"):
            return self._add(RQ, key)
        if name.startswith("queue:"):
            return self._add(Sidekiq, key)
        if fits(name, "bull:*:wait"):
            return self._add(BullMQ, key)
        return self._add(PlainList, key) if is_chosen(name, self.spec.lists) else None

    def _add_celery(self, key: bytes, separator: bytes, *others: bytes) -> str:
        self._separators.add(separator)
        queue = self._lists[self._add(Celery, key)]
        assert isinstance(queue, Celery)
        for lower in (*others, *(key + separator + step for step in (b"3", b"6", b"9"))):
            if name_of(lower) not in self._lists:  # With ":", that may be a queue of its own.
                queue.include(lower)
        return queue.name

    def _add(self, kind: type[PlainList], key: bytes) -> str:
        name = name_of(key)
        if type(self._lists.get(name)) is not kind:
            self._lists[name] = kind(key)
        return name


def read_binding(member: bytes) -> tuple[bytes, bytes]:
    """The separator and the queue in one of Celery's bindings, or nothing if it is not one.

    >>> read_binding(b"a:b::a:b"), read_binding(b"eu.#|^eu\\..*?$|mail")
    ((b':', b'a:b'), (b'|', b'mail'))
    """
    if PRIORITY in member:
        return PRIORITY, member.rpartition(PRIORITY)[2]
    found = (shape.fullmatch(member[:_LONGEST_BINDING]) for shape in _BINDING_SHAPES)
    return next(((each["sep"], each["queue"]) for each in found if each), (b"", b""))


def _is_control(key: bytes) -> bool:
    return any(word in key for word in _CELERY_CONTROL)


def _meaning(error: Exception) -> str:
    if any(words in str(error) for words in ("without any password", "unknown command")):
        return "if this is a Sentinel, set `master`"
    if isinstance(error, AuthenticationError) or "WRONGPASS" in str(error):
        return WRONG_LOGIN
    if isinstance(error, NoPermissionError):
        return f"the user needs {_PERMISSIONS} on the queues' keys"
    if type(error).__name__ in ("MovedError", "AskError", "TryAgainError"):
        return "its keys are moving to another node of the cluster"
    return ""
