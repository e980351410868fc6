"""Decide which of a file's series are flows, and put each beside the length that it belongs to."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.names import listing, matching, quantity, quoted, words
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.units import SECONDS
from queuewatch.stream.flows import ROLES

# For each length, the name of the series that fills each role.
Roles = dict[str, dict[str, str]]

RATE_OF = {"arrived": "arrival_rate", "completed": "completion_rate"}
_KAFKA = {"log end offset": "arrived", "current offset": "completed"}
_SPELLED_UNITS = {"millis": 1e-3, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_LABEL = re.compile(r'([^{,=]+)="((?:[^"\\]|\\.)*)"')
# A count for each period falls as often as it rises. A running count falls only at a reset.
_MOST_FALLS = 0.25
_FALLS_ALWAYS_ALLOWED = 2


def named_role(name: str) -> tuple[str, list[str]] | None:
    """The role that a name ends in, and the words before it.

    >>> named_role("orders_arrived_total")
    ('arrived', ['orders'])
    """
    own = words(quantity(name))
    if own[-1:] in (["total"], ["seconds"], ["s"]) or (own[-2:-1] == ["age"] and _unit(name)):
        own.pop()
    if role := _KAFKA.get(" ".join(own)):
        return role, []
    for count in (1, 2):
        if (role := "_".join(own[-count:])) in ROLES:
            return role, own[:-count]
    return None


def is_role(name: str) -> bool:
    """Whether a name is that of a role and no more."""
    return (found := named_role(name)) is not None and not found[1]


def may_be_flow(name: str, source: Source) -> bool:
    """Whether `--flow` names a column, or it is named after a role."""
    wishes = source.options.flows.values()
    return bool(named_role(name)) or any(matching(wish, [name]) for wish in wishes)


def flagged(names: Sequence[str], source: Source) -> dict[str, str]:
    """The role of each name that `--flow` matches."""
    roles: dict[str, str] = {}
    for role, wish in source.options.flows.items():
        for name in matching(wish, names):
            if (other := roles.setdefault(name, role)) != role:
                raise source.error(f"--flow gives {quoted(name)} two roles: {other} and {role}")
    return roles


def find_roles(names: Sequence[str], asked: Collection[str], source: Source) -> Roles:
    """The flows among `names`. If `--column` has `asked` for some, only those are lengths.

    A flow belongs to the length whose name starts as its own does and that has all its labels.
    """
    given, asked = flagged(names, source), set(asked)
    by_name = {
        name: found
        for name in (() if source.options.all_columns else names)
        if name not in asked and name not in given and (found := named_role(name))
        if found[0] not in source.options.flows
    }
    if not given and not by_name:
        return {}
    flows = given.keys() | by_name.keys()
    lengths = _Lengths([n for n in names if n not in flows and (n in asked or not asked)])
    roles: Roles = defaultdict(dict)
    for name, role in given.items():
        own = words(quantity(name))
        starts = (lengths.starting(own[:count], name) for count in range(len(own), -1, -1))
        owners = next(filter(None, starts), [])
        if len(set(map(quantity, owners))) > 1 and not asked:
            raise source.error(
                f"--flow {role}: {quoted(name)} could belong to any of {listing(owners)}: "
                "name the queue's length with --column"
            )
        for owner in owners:
            if (other := roles[owner].setdefault(role, name)) != name:
                raise source.error(f"--flow {role} matches both {listing([other, name])}")
    for name, (role, start) in by_name.items():
        owners = lengths.starting(start, name)
        if len(set(map(quantity, owners))) > 1:
            source.note(
                f"{quoted(quantity(name))} is not taken as a flow, since it could belong to "
                "several lengths: name one with --column"
            )
        else:
            for owner in owners:
                roles[owner].setdefault(role, name)
    return dict(roles)


def flow_names(roles: Roles) -> dict[str, None]:
    """The series that fill a role, in order."""
    return {name: None for flows in roles.values() for name in flows.values()}


def require_flagged(roles: Roles, names: Sequence[str], source: Source) -> None:
    """Refuse a `--flow` that found nothing among `names`, or no length to go with."""
    filled = {role for flows in roles.values() for role in flows}
    for role, wish in source.options.flows.items():
        if role not in filled:
            cause = "has no length beside it" if matching(wish, names) else "matches no numbers"
            raise source.error(
                f"--flow {role}: {quoted(wish)} {cause}: there are {listing(names, 20)}"
            )


def with_flows(
    feeds: list[Feed], roles: Roles, flows: Mapping[str, Feed], same_rows: bool, source: Source
) -> list[Feed]:
    """`feeds`, each with the `flows` that `roles` give it, at its own times.

    Flows from the `same_rows` as their lengths stay in their row. Others may be a little off.
    """
    taken: dict[str, None] = {}

    def fitting(feed: Feed) -> Iterator[tuple[str, Floats]]:
        for role, name in roles.get(feed.name, {}).items():
            if (flow := flows.get(name)) is None:
                continue
            column = quantity(name)
            insisted = role in source.options.flows
            if role in (*RATE_OF, "lost") and not _accumulates(flow.values):
                fate = "may give false alarms" if insisted else "is left out"
                rate = RATE_OF.get(role)
                cure = f". If it is per second, give --flow {rate}={column}" if rate else ""
                source.note(
                    f"{quoted(column)} {fate}: it falls too often for a running count{cure}"
                )
                if not insisted:
                    continue
            if not insisted:
                taken[column] = None
            unit = _unit(name) if role == "age" else None
            yield role, _at_times(flow, feed.times, same_rows) * (unit or 1.0)

    feeds = [replace(feed, flows=dict(fitting(feed))) for feed in feeds] if roles else feeds
    if taken:
        source.note(
            f"taken as flows beside the length, because of their names: {listing(list(taken))}; "
            "--column watches one as a stream of its own"
        )
    return feeds


class _Lengths:
    """The lengths of a file, indexed so that many flows each find theirs quickly."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[str]]] = {}

    def starting(self, start: list[str], flow: str) -> list[str]:
        """The likeliest lengths among those that have these first words and `flow`'s labels."""
        labels = _labels(flow)
        keys = tuple(labels)
        if keys not in self._indexes:
            self._indexes[keys] = self._index(keys)
        return self._indexes[keys].get((*labels.values(), *start), [])

    def _index(self, keys: tuple[str, ...]) -> dict[tuple[str, ...], list[str]]:
        ranked: dict[tuple[str, ...], tuple[list[str], ...]] = defaultdict(lambda: ([], [], [], []))
        for name in self._names:
            labels, own = _labels(name), words(quantity(name))
            values = [labels.get(key, "") for key in keys]
            for count in range(len(own) + 1):
                ranked[(*values, *own[:count])][_rank(own[count:])].append(name)
        return {key: next(filter(None, ranks)) for key, ranks in ranked.items()}


def _rank(rest: list[str]) -> int:
    """How little the rest of a name sounds like a length, from 0 to 3."""
    hints = [word in known.LENGTH for word in rest]
    return 0 if not rest else 1 if all(hints) else 2 if any(hints) else 3


def _unit(name: str) -> float | None:
    """The seconds in the unit of time that a name ends in."""
    last = "".join(words(quantity(name))[-1:])
    return SECONDS.get(last) or _SPELLED_UNITS.get(last) or SECONDS.get(last.removesuffix("s"))


def _labels(name: str) -> dict[str, str]:
    return {key.strip(): value for key, value in _LABEL.findall(name.partition("{")[2])}


def _accumulates(values: Floats) -> bool:
    falls, moves = (values[1:] < values[:-1]).sum(), (values[1:] != values[:-1]).sum()
    return bool(falls <= max(_FALLS_ALWAYS_ALLOWED, _MOST_FALLS * moves))


def _at_times(flow: Feed, times: Floats, exactly: bool) -> Floats:
    """The flow's nearest value to each time, or NaN if it has none within half a step."""
    if np.array_equal(flow.times, times):
        return flow.values
    after = np.searchsorted(flow.times, times).clip(0, len(flow.times) - 1)
    before = (after - 1).clip(0)
    nearest = np.where(times - flow.times[before] <= flow.times[after] - times, before, after)
    distance = np.abs(flow.times[nearest] - times)
    step = np.minimum(np.diff(times, prepend=-np.inf), np.diff(times, append=np.inf))
    reach = np.minimum(step, np.median(step)) / 2
    return np.where(distance == 0 if exactly else distance < reach, flow.values[nearest], np.nan)
