"""A stream's state as bytes: a header, then the `STREAM` record as it lies in memory.

Any change to that record is a new layout. It needs the next number here, and a migration (see
`migrations`).
"""

import struct
import zlib

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import format_duration
from queuewatch.stream.state.migrations import earlier_layout, upgrade
from queuewatch.stream.state.record import STREAM

LAYOUT = 2
_MAGIC = b"qwst"
_HEADER = struct.Struct("<4sII")  # The magic, the layout and a checksum of the rest.


class StateMismatch(InputError):
    """Stored state that is damaged, too new, or was learned under settings that no longer fit."""


def pack(stream: Record) -> bytes:
    body = stream.tobytes()
    return _HEADER.pack(_MAGIC, LAYOUT, zlib.crc32(body)) + bytes(body)


def unpack(name: str, blob: bytes) -> Record:
    """The record in `blob`, in the present layout, as an array of one."""
    magic, layout, checksum = _HEADER.unpack_from(blob.ljust(_HEADER.size, b"\0"))
    if magic == _MAGIC and layout > LAYOUT:
        raise StateMismatch(
            f"the state of {name!r} has layout {layout}, and this queuewatch reads up to {LAYOUT}: "
            "upgrade queuewatch"
        )
    body = memoryview(blob)[_HEADER.size :]
    kind = earlier_layout(layout) if 0 < layout < LAYOUT else STREAM
    if magic != _MAGIC or not layout or len(body) != kind.itemsize or zlib.crc32(body) != checksum:
        raise StateMismatch(f"the state of {name!r} is damaged")
    stored = np.frombuffer(body, kind)
    return stored if layout == LAYOUT else upgrade(stored, STREAM)


def require_fit(name: str, stream: Record, given: Record) -> None:
    """Refuse settings that would make nonsense of what a stream has learned."""
    interval, learned = float(stream["grid"]["interval"]), stream["given"]
    if not interval:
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
    if learned["timezone"] != given["timezone"] and given["seasons"]:
        raise StateMismatch(f"the seasons of {name!r} were learned in another timezone")
