"""A stream's state as bytes: a header, then the `STREAM` record as it lies in memory.

If the stream has had flows, its `FLOWS` record follows, and the `HELD` records that are in use.

Any change to that record is a new layout. It needs the next number here, and a migration (see
`migrations`).
"""

import struct
import zlib

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import format_duration
from queuewatch.stream.state.migrations import earlier_layout, upgrade, upgrade_held
from queuewatch.stream.state.record import STREAM
from queuewatch.stream.timing.held_flows import FLOWS, HELD, MOST_HELD

LAYOUT = 4
_MAGIC = b"qwst"
_BARE = b"QWST"  # The magic of a state with no checksum, because what holds it has its own.
_HEADER = struct.Struct("<4sII")  # The magic, the layout and a checksum of the rest.
_FLOWS_ROW = STREAM.fields["flows"][1]  # type: ignore[index]


class StateMismatch(InputError):
    """Stored state that is damaged, too new, or was learned under settings that no longer fit."""


def pack(stream: memoryview, flows: bytes, *, bare: bool = False) -> bytes:
    """`stream` is the bytes of its record. `flows` may be empty."""
    # The row of its flows means nothing to another engine.
    parts, checksum = (stream[:_FLOWS_ROW], bytes(8), stream[_FLOWS_ROW + 8 :], flows), 0
    if not bare:
        for part in parts:
            checksum = zlib.crc32(part, checksum)
    return b"".join((_HEADER.pack(_BARE if bare else _MAGIC, LAYOUT, checksum), *parts))


def unpack(name: str, blob: bytes) -> tuple[Record, Record]:
    """The stream in `blob`, in the present layout, and the bytes of its flows."""
    stream, flows = unpack_bytes(name, blob)
    return np.frombuffer(stream, STREAM), np.frombuffer(flows, np.uint8)


def unpack_bytes(name: str, blob: bytes) -> tuple[memoryview, memoryview]:
    """What `unpack` gives, without the cost of making arrays."""
    magic, layout, checksum = _HEADER.unpack_from(blob.ljust(_HEADER.size, b"\0"))
    if magic in (_MAGIC, _BARE) and layout > LAYOUT:
        raise StateMismatch(
            f"the state of {name!r} has layout {layout}, and this queuewatch reads up to {LAYOUT}: "
            "upgrade queuewatch"
        )
    body = memoryview(blob)[_HEADER.size :]
    kind, flows_kind, held_kind = _kinds_of(layout)
    stream, flows = body[: kind.itemsize], body[kind.itemsize :]
    count, rest = divmod(len(flows) - flows_kind.itemsize, held_kind.itemsize)
    whole = len(body) == kind.itemsize or (layout >= 3 and 0 < count <= MOST_HELD and not rest)
    sound = magic == _BARE or (magic == _MAGIC and zlib.crc32(body) == checksum)
    if not (layout and whole and sound):
        raise StateMismatch(f"the state of {name!r} is damaged")
    if layout == LAYOUT:
        return stream, flows
    old = np.frombuffer(flows[: flows_kind.itemsize], flows_kind)
    streams, new = upgrade(np.frombuffer(stream, kind), STREAM, old)
    if flows:
        held = upgrade_held(np.frombuffer(flows[flows_kind.itemsize :], held_kind))
        flows = memoryview(new.tobytes() + held.tobytes())
    return streams.view(np.uint8).data, flows


def _kinds_of(layout: int) -> tuple[np.dtype[np.void], ...]:
    if 0 < layout < LAYOUT:
        return earlier_layout(layout), earlier_layout("3-flows"), earlier_layout("3-held")
    return STREAM, FLOWS, HELD


def with_other_settings(streams: Record, given: Record) -> list[int]:
    """The places of the only streams that `require_fit` could refuse."""
    plain = np.dtype((np.void, given.itemsize))
    return np.flatnonzero(streams["given"].view(plain) != given.view(plain)).tolist()


def require_fit(name: str, stream: Record, given: Record) -> None:
    """Refuse settings that would make nonsense of what a stream has learned."""
    learned = stream["given"]
    if learned.tobytes() == given.tobytes() or not (interval := float(stream["grid"]["interval"])):
        return
    if abs(given["interval"] - interval) > 1e-9 * interval:
        raise StateMismatch(
            f"{name!r} was learned with an interval of {format_duration(interval)}, "
            f"but interval is now {format_duration(float(given['interval']))}"
        )
    for band in ("traffic_band", "slow_band"):
        if learned[band].tobytes() != given[band].tobytes():
            low, high = learned[band]
            raise StateMismatch(f"{name!r} was learned with a {band} of {low:g}:{high:g}")
    zone = learned["timezone"] if stream["usual"]["seasonal"] else stream["week_zone"]
    if zone and zone != given["timezone"] and given["seasons"]:
        raise StateMismatch(f"the seasons of {name!r} were learned in another timezone")
