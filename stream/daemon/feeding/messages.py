"""Reading samples out of messages: JSON bodies and Graphite lines."""

import difflib
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice

import msgspec

from queuewatch.stream.daemon.feeding.batcher import Flows
from queuewatch.stream.flows import ROLES

# No feed is older, and arithmetic on a grid stays exact from here on.
EARLIEST = datetime(1900, 1, 1, tzinfo=UTC).timestamp()
# Graphite text is read this many bytes at a time: a few milliseconds of work.
_PASSAGE = 32_768
# How much of a body is searched for misspelt roles.
_MOST_KEYS, _LONGEST_KEY = 20, 40


class Refusal(Exception):
    """Input that the daemon will not take. `reason` is one of `refusals.REASONS`."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


_Flow = float | list[float | None] | None
_NO_FLOWS: Flows = {}


class _Body(msgspec.Struct, gc=False):
    value: float | list[float | None]
    time: float | list[float] | None = None
    arrived: _Flow = None
    completed: _Flow = None
    arrival_rate: _Flow = None
    completion_rate: _Flow = None
    consumers: _Flow = None
    age: _Flow = None
    lost: _Flow = None


_decode = msgspec.json.Decoder(_Body).decode
_decode_keys = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def read_json(
    text: bytes, received: float, latest: float
) -> tuple[float, float, Flows] | tuple[list[float], list[float | None], Flows]:
    """The time and value in a JSON body, or lists of them, and their flows, always as lists.

    No time may be after `latest`.
    """
    try:
        body = _decode(text)
    except RecursionError:
        raise Refusal("malformed", "the JSON is nested past the limit of recursion") from None
    except (msgspec.DecodeError, ValueError) as error:
        if b"NaN" not in text:
            raise Refusal("malformed", str(error)) from None
        # NaN is not JSON, but Python's json module writes it for a missing value.
        return read_json(text.replace(b"NaN", b"null"), received, latest)
    time, value, flows = body.time, body.value, _NO_FLOWS
    # Spelled out, because a loop over the roles would slow every message that has none.
    if not (
        body.arrived is body.completed is body.arrival_rate is body.completion_rate is None
        and body.consumers is body.age is body.lost is None
    ):
        flows = _read_flows(body)
    if isinstance(value, float):
        if isinstance(time, list):
            raise Refusal("malformed", "`time` is an array but `value` is a number")
        if time is None:
            time = received
        return _checked(time, latest), value, flows
    if not isinstance(time, list) or len(time) != len(value):
        raise Refusal("malformed", "an array of values needs an array of as many times")
    check_times(time, latest)
    return time, value, flows


def _read_flows(body: _Body) -> Flows:
    flows = {}
    for role in ROLES:
        if (given := getattr(body, role)) is None:
            continue
        if type(given) is not type(body.value):
            raise Refusal("malformed", f"`{role}` and `value` must be both numbers or both arrays")
        flows[role] = given if isinstance(given, list) else [given]
    if isinstance(body.value, list):
        check_flows(flows, len(body.value))
    return flows


def mistaken_keys(text: bytes) -> list[str]:
    """The keys of a good JSON body that are ignored, but were probably meant for a role."""
    try:
        keys = _decode_keys(text.replace(b"NaN", b"null"))
    except (msgspec.DecodeError, ValueError):
        return []
    return [key for key in islice(keys, _MOST_KEYS) if _resembles_role(key[:_LONGEST_KEY])]


@lru_cache(maxsize=1_024)
def _resembles_role(key: str) -> bool:
    """A slip seldom changes the first letter, and `host` or `page` is no slip."""
    known, alike = key in _Body.__struct_fields__, [it for it in ROLES if it[0] == key[:1].lower()]
    return not known and bool(difflib.get_close_matches(key.lower(), alike))


def check_flows(flows: Flows, samples: int) -> None:
    """Refuse `flows` unless each is a role, with a figure for each sample."""
    for role, column in flows.items():
        if role not in ROLES:
            raise Refusal("malformed", f"`{role}` is not a flow: the roles are {', '.join(ROLES)}")
        if len(column) != samples:
            raise Refusal("malformed", f"`{role}` has {len(column)} figures for {samples} values")


def read_line(line: bytes, received: float, latest: float) -> tuple[bytes, float, float]:
    """Name, time and value in a Graphite line. As in Graphite, a time of -1 means now."""
    try:
        name, number, *rest = line.split(None, 2)
        value, time = float(number), float(rest[0]) if rest else -1.0
    except ValueError:
        raise Refusal("malformed", f"{line[:80]!r} is not `NAME VALUE TIME`") from None
    time = _checked(received if time == -1 else time, latest)
    if not math.isfinite(value):
        raise Refusal("bad_value", f"{line[:80]!r} has no finite value")
    return name, time, value


def passages(text: bytes) -> Iterator[bytes]:
    """`text` in pieces that end with whole lines."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _PASSAGE) + 1 or len(text)
        yield text[start:end]
        start = end


def read_name(raw: bytes, longest: int) -> str:
    """A stream's name, if it is UTF-8 and of 1 to `longest` bytes."""
    if not 0 < len(raw) <= longest:
        raise Refusal("bad_name", f"a name has 1 to {longest} bytes, not {len(raw)}")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise Refusal("bad_name", f"the name {raw[:80]!r} is not UTF-8") from None


def check_times(times: Sequence[float], latest: float) -> None:
    """Refuse `times` unless all lie between `EARLIEST` and `latest`. None may be NaN."""
    for time in (min(times), max(times)) if times else ():
        _checked(time, latest)


def _checked(time: float, latest: float) -> float:
    if EARLIEST <= time <= latest:
        return time
    if time > latest:
        cause = f"the time {time:.15g} is far in the future (limits.future): is it in seconds?"
        raise Refusal("bad_time", cause)
    raise Refusal("bad_time", f"the time {time:g} is not a Unix time")
