"""Columns of samples, and the blocks of bytes in which they are stored without loss.

A block is a checksummed Zstandard frame of MessagePack: a count, and for each name a scale, a first
number and planes of bytes. A column is made whole numbers by its scale, or with a scale of 0 is its
doubles' bits. The planes hold the differences between neighbours, with the sign in the lowest bit:
the lowest byte of each, then the next, for as many bytes as the largest has.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
import zstandard
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats, Integers

# Of one length, by name. One that is absent is all NaN.
Columns = dict[str, Floats]

_SCALES = 1, 1_000  # Counts, and milliseconds.
_LARGEST_WHOLE = 2.0**53
_UNKNOWN = -(2**62)  # NaN, among whole numbers.
_decode = msgspec.msgpack.Decoder(tuple[int, dict[str, tuple[int, int, list[memoryview]]]]).decode


def pack(columns: Columns) -> bytes:
    packed = {}
    for name, column in columns.items():
        if not (unknown := np.isnan(column)).all():
            scale, numbers = _as_whole(column, unknown)
            steps = numbers[1:] - numbers[:-1]
            folded = ((steps << 1) ^ (steps >> 63)).view(np.uint64)
            bits = range(0, int(folded.max(initial=0)).bit_length(), 8)
            planes = [(folded >> bit if bit else folded).astype(np.uint8).data for bit in bits]
            packed[name] = scale, int(numbers[0]), planes
    compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
    return compress(msgspec.msgpack.encode((len(columns["time"]), packed)))


def unpack(block: bytes) -> Columns:
    """A damaged block has no samples, so that it costs nothing but its own."""
    try:
        (count, packed), columns = _decode(zstandard.decompress(block)), {}
    except (zstandard.ZstdError, msgspec.DecodeError, MemoryError, TypeError):
        return {"stream": np.zeros(0), "time": np.zeros(0)}
    for name, (scale, first, planes) in packed.items():
        folded = np.zeros(count, "<u8")
        for place, plane in enumerate(planes):
            folded.view(np.uint8)[8 + place :: 8] = np.frombuffer(plane, np.uint8)
        steps = ((folded >> 1) ^ -(folded & 1)).view(np.int64)
        steps[0] = first
        numbers = steps.cumsum()
        columns[name] = numbers / scale if scale else numbers.view(np.float64)
        if scale:
            columns[name][numbers == _UNKNOWN] = np.nan
    return columns


def as_row(
    tier: int, key: int, now: float, columns: Columns, outline: Columns | None = None
) -> tuple[object, ...]:
    """The values for `database.INSERT`."""
    times, blocks = columns["time"], (outline and pack(outline), pack(columns))
    return tier, key, int(now), times.min(), times.max(), len(times), *blocks


def select(columns: Columns, rows: slice | NDArray[Any]) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def join(parts: Sequence[Columns]) -> Columns:
    """One after another."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {"time": np.zeros(0)} | {
        name: np.concatenate(
            [part[name] if name in part else np.full(len(part["time"]), np.nan) for part in parts]
        )
        for name in names
    }


def in_order(columns: Columns) -> Columns:
    """By time. Of two samples with one time the first counts, as it does for the engine."""
    times = columns["time"]
    if (times[1:] > times[:-1]).all():
        return columns
    return select(columns, np.unique(times, return_index=True)[1])


def by_stream(columns: Columns, together: int = 1) -> Iterator[tuple[int, Columns]]:
    """The samples of each `together` streams, under the quotient that their numbers share."""
    if len(columns["time"]):
        numbers = columns["stream"].astype(np.int64)
        numbers -= (lowest := numbers.min())
        order = numbers.astype(np.min_scalar_type(numbers.max())).argsort(kind="stable")
        keys = (numbers[order] + lowest) // together
        edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
        for start, end in pairwise(edges):
            yield int(keys[start]), select(columns, order[start:end])


def _as_whole(column: Floats, unknown: NDArray[np.bool_]) -> tuple[int, Integers]:
    known = np.where(unknown, 0, column) if unknown.any() else column
    if max(known.max(), -known.min()) < _LARGEST_WHOLE / _SCALES[-1]:
        for scale in _SCALES:
            numbers = (known if scale == 1 else np.rint(known * scale)).astype(np.int64)
            if ((numbers if scale == 1 else numbers / scale) == known).all():
                numbers[unknown] = _UNKNOWN
                return scale, numbers
    return 0, column.view(np.int64)
