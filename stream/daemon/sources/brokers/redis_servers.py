"""Which Redis server gets a command: the only one, a Sentinel's master, or a node of a cluster."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import redis
from redis.crc import key_slot
from redis.exceptions import RedisError, ResponseError

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.brokers import Redis
from queuewatch.stream.daemon.sources.brokers.contract import explain
from queuewatch.stream.daemon.sources.brokers.redis_queues import Command, fields_of, name_of


class Servers:
    """The connections. What the URL leads to is asked at each poll, so a failover is followed.

    The client's own classes for these make one round trip for each transaction, and retry unasked.

    Attributes:
        masters: The addresses of the servers that hold the keys.
    """

    def __init__(self, spec: Redis) -> None:
        self.masters: list[str] = []
        self._spec, self._seeds = spec, spec.url.hosts.split(",")
        self._connections: dict[tuple[str, bool], Any] = {}
        self._slots: list[tuple[int, str]] = []  # The first slot of each range, and its master.
        try:
            self._connection(self._seeds[0])
        except (TypeError, ValueError, RedisError) as error:
            hint = "" if spec.url.scheme == "rediss" else ": TLS needs rediss://"
            raise InputError(f"the URL cannot be used ({explain(error, spec)}){hint}") from None

    def locate(self) -> None:
        """Ask the first server that answers, of those in the URL and those that it has led to."""
        errors = []
        for address in dict.fromkeys(self._seeds + self.masters * bool(self._slots)):
            try:
                self.masters = self._masters_by(address)
            except (RedisError, OSError) as error:
                errors.append(error)
                continue
            self._seeds.sort(key=lambda seed: seed != address)
            for key in [at for at in self._connections if at[0] not in (address, *self.masters)]:
                self._connections.pop(key).disconnect()
            return
        raise errors[0]

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].disconnect()

    def ask(
        self, address: str, commands: Sequence[Command], *, sentinel: bool = False
    ) -> list[Any]:
        """The replies, in one round trip. That of a command which fails is its exception."""
        connection, replies = self._connection(address, sentinel=sentinel), []
        if commands:
            connection.send_packed_command(connection.pack_commands(commands))
        for _ in commands:
            try:
                replies.append(connection.read_response())
            except ResponseError as error:
                replies.append(error)
        return replies

    def ask_each(self, groups: Sequence[Sequence[Command]]) -> list[list[Any]]:
        """The replies to each group of commands, which see one moment unless their slots differ."""
        sent: dict[str, list[Command]] = defaultdict(list)
        plans = []
        for commands in groups:
            slots = [_slot_of(command) for command in commands] if self._slots else [0]
            together = len(commands) > 1 and len(set(slots)) == 1
            if together:
                commands = [("MULTI",), *commands, ("EXEC",)]
            owners = [self._owner(slot) for slot in slots]
            owners = owners if len(owners) == len(commands) else owners[:1] * len(commands)
            for owner, command in zip(owners, commands, strict=True):
                sent[owner].append(command)
            plans.append((together, owners))
        answers = {owner: iter(self.ask(owner, commands)) for owner, commands in sent.items()}
        found = []
        for together, owners in plans:
            replies = [next(answers[owner]) for owner in owners]
            refused = any(isinstance(reply, Exception) for reply in replies)
            found.append(list(replies[-1]) if together and not refused else replies)
        return found

    def _owner(self, slot: int) -> str:
        if not self._slots:
            return self.masters[0]
        return self._slots[bisect_right(self._slots, slot, key=lambda each: each[0]) - 1][1]

    def _masters_by(self, address: str) -> list[str]:
        wanted = self._spec.master
        # A proxy may not know this command.
        [hello] = self.ask(address, [("HELLO", 2)], sentinel=bool(wanted))
        mode = fields_of(hello).get(b"mode") if isinstance(hello, list) else None
        if wanted or mode == b"sentinel":
            [reply] = checked(self.ask(address, [("SENTINEL", "MASTERS")], sentinel=bool(wanted)))
            known = {name_of(each[b"name"]): each for each in map(fields_of, reply)}
            if not (about := known.get(wanted or (min(known) if len(known) == 1 else ""))):
                raise RedisError(f"set `master` to one of the Sentinel's: {', '.join(known)}")
            return [_address(about[b"ip"], int(about[b"port"]))]
        self._slots = []
        if mode == b"cluster":
            [ranges] = checked(self.ask(address, [("CLUSTER", "SLOTS")]))
            for first, _, (host, port, *_), *_ in sorted(ranges):
                self._slots.append((first, _address(host, port) if host else address))
        return list(dict.fromkeys(owner for _, owner in self._slots)) or [address]

    def _connection(self, address: str, *, sentinel: bool = False) -> Any:
        if (address, sentinel) not in self._connections:
            spec, url = self._spec, self._spec.url
            query = url.reveal().partition("?")[2]
            options: dict[str, Any] = redis.connection.parse_url(  # type: ignore[no-untyped-call]
                f"{url.scheme}://{address}/{url.path}?{query}"
            )
            user, password = spec.login()
            options |= {"username": user} if user else {}
            options |= {"password": password} if password else {}
            if sentinel:  # It has a login of its own, and no databases.
                secret = spec.sentinel_password and spec.sentinel_password.reveal()
                options |= {"username": None, "password": secret, "db": 0}
            # Plain RESP2 replies are the same in every release of the client.
            pool: Any = redis.ConnectionPool(
                protocol=2,
                socket_timeout=spec.timeout,
                socket_connect_timeout=spec.timeout,
                **options,
            )
            self._connections[address, sentinel] = pool.make_connection()
        return self._connections[address, sentinel]


def checked(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def _slot_of(command: Command) -> int:
    key = command[2 if command[0] == "XINFO" else 1]
    assert isinstance(key, bytes)
    return key_slot(key)


def _address(host: bytes, port: int) -> str:
    return f"[{name_of(host)}]:{port}" if b":" in host else f"{name_of(host)}:{port}"
