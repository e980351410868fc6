"""Columns of samples, and the blocks of bytes in which they are stored without loss.

A block is a checksummed Zstandard frame of MessagePack: the columns' names, their scales, and their
bytes. A column is made whole numbers by its scale, or with a scale of 0 is its doubles' bits. Then
come the differences between neighbours, with the sign in the lowest bit, and each byte of the
eight in a plane of its own. Most planes are then zeros.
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
_decode = msgspec.msgpack.Decoder(tuple[list[str], list[int], memoryview]).decode


def pack(columns: Columns) -> bytes:
    names, scales, rows = [], [], []
    for name, column in columns.items():
        unknown = np.isnan(column)
        if not unknown.all():
            scale, numbers = _as_whole(column, unknown)
            names.append(name)
            scales.append(scale)
            rows.append(numbers)
    steps = np.array(rows)
    steps[:, 1:] -= steps[:, :-1]
    folded = ((steps << 1) ^ (steps >> 63)).astype("<i8", copy=False)
    planes = folded.view(np.uint8).reshape(len(rows), -1, 8).transpose(0, 2, 1)
    compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
    return compress(msgspec.msgpack.encode((names, scales, planes.tobytes())))


def unpack(block: bytes) -> Columns:
    """A damaged block has no samples, so that it costs nothing but its own."""
    try:
        names, scales, data = _decode(zstandard.decompress(block))
    except (zstandard.ZstdError, msgspec.DecodeError, MemoryError, TypeError):
        return {"stream": np.zeros(0), "time": np.zeros(0)}
    planes = np.frombuffer(data, np.uint8).reshape(len(names), 8, -1)
    folded = np.stack(list(planes.transpose(1, 0, 2)), axis=-1).view("<u8")[:, :, 0]
    rows = ((folded >> 1) ^ -(folded & 1)).view(np.int64).cumsum(axis=1)
    return {
        name: np.where(row == _UNKNOWN, np.nan, row / scale) if scale else row.view(np.float64)
        for name, scale, row in zip(names, scales, rows, strict=True)
    }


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
    if np.fmax.reduce(np.abs(column)) < _LARGEST_WHOLE / _SCALES[-1]:
        for scale in _SCALES:
            numbers = np.rint(column * scale)
            if ((numbers / scale == column) | unknown).all():
                numbers[unknown] = _UNKNOWN
                return scale, numbers.astype(np.int64)
    return 0, column.view(np.int64)
