"""Which Redis server gets a command: the only one, a Sentinel's master, or a node of a cluster."""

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
        self._connections: dict[str, Any] = {}
        self._owners: dict[int, str] = {}  # Of a cluster's slots.
        try:
            self._connection(self._seeds[0])
        except (TypeError, ValueError, RedisError) as error:
            hint = "" if spec.url.scheme == "rediss" else ": TLS needs rediss://"
            raise InputError(f"the URL cannot be used ({explain(error, spec)}){hint}") from None

    def locate(self) -> None:
        """Ask the first server that answers, of those in the URL and those that it has led to."""
        errors = []
        for address in dict.fromkeys(self._seeds + self.masters * bool(self._owners)):
            try:
                self.masters = self._masters_by(address)
            except (RedisError, OSError) as error:
                errors.append(error)
                continue
            self._seeds.sort(key=lambda seed: seed != address)
            for key in self._connections.keys() - {address, *self.masters}:
                self._connections.pop(key).disconnect()
            return
        raise errors[0]

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].disconnect()

    def ask(self, address: str, commands: Sequence[Command]) -> list[Any]:
        """The replies, in one round trip. That of a command which fails is its exception."""
        connection, replies = self._connection(address), []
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
            slots = [_slot_of(command) if self._owners else 0 for command in commands]
            if together := len(commands) > 1 and len(set(slots)) == 1:
                commands, slots = [("MULTI",), *commands, ("EXEC",)], [*slots, *slots[:2]]
            owners = [self._owners.get(slot, self.masters[0]) for slot in slots]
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

    def _masters_by(self, address: str) -> list[str]:
        wanted = self._spec.master
        [hello] = self.ask(address, [("HELLO", 2)])  # A proxy may not know this command.
        mode = fields_of(hello).get(b"mode") if isinstance(hello, list) else None
        if wanted or mode == b"sentinel":
            [reply] = checked(self.ask(address, [("SENTINEL", "MASTERS")]))
            known = {name_of(each[b"name"]): each for each in map(fields_of, reply)}
            if not (about := known.get(wanted or (min(known) if len(known) == 1 else ""))):
                raise RedisError(f"set `master` to one of the Sentinel's: {', '.join(known)}")
            return [_address(about[b"ip"], int(about[b"port"]))]
        slots = checked(self.ask(address, [("CLUSTER", "SLOTS")]))[0] if mode == b"cluster" else ()
        self._owners = {}
        for first, last, (host, port, *_), *_ in slots:
            owner = _address(host, port) if host else address
            self._owners |= dict.fromkeys(range(first, last + 1), owner)
        return sorted(set(self._owners.values())) or [address]

    def _connection(self, address: str) -> Any:
        if address not in self._connections:
            spec, url = self._spec, self._spec.url
            query = url.reveal().partition("?")[2]
            options: dict[str, Any] = redis.connection.parse_url(  # type: ignore[no-untyped-call]
                f"{url.scheme}://{address}/{url.path}?{query}"
            )
            user, password = spec.login()
            options |= {"username": user} if user else {}
            options |= {"password": password} if password else {}
            if spec.master and address in self._seeds:  # A Sentinel has its own login and no `db`.
                secret = spec.sentinel_password and spec.sentinel_password.reveal()
                options |= {"username": None, "password": secret, "db": 0}
            options |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), spec.timeout)
            # Plain RESP2 replies are the same in every release of the client.
            pool: Any = redis.ConnectionPool(protocol=2, **options)
            self._connections[address] = pool.make_connection()
        return self._connections[address]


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
