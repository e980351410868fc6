"""Arrays of records that grow in place, on huge pages where the system has them.

A fleet's records span gigabytes, and a batch of samples touches a little of each. With small pages,
faulting them in is most of a start, and finding them is much of each sample's cost.
"""

import math
import mmap
import sys
from contextlib import suppress

import numpy as np

from queuewatch.detectors.arrays import Record

_HUGE_PAGE = 2**21
_LARGEST_GROWTH = 1_024  # Rows at a time, so that growing never stalls and little lies unused.


def bytes_of(table: Record, row: int) -> Record:
    return table[row : row + 1].view(np.uint8)


def next_size(table: Record) -> int:
    return len(table) + min(len(table) + 1, _LARGEST_GROWTH)


def grown(table: Record, size: int) -> Record:
    """`table` with zeroed rows added up to `size`. Neither it nor a view may be used again."""
    shape = size, *table.shape[1:]
    pages = -(-math.prod(shape) * table.itemsize // _HUGE_PAGE)
    if pages <= 2 or sys.platform != "linux":  # Only Linux can resize a mapping.
        table = table if table.flags.owndata else table.copy()  # One that was unpickled.
        table.resize(shape, refcheck=False)
        return table
    if isinstance(memory := table.base, mmap.mmap):
        memory.resize(pages * _HUGE_PAGE)
    else:
        memory = mmap.mmap(-1, pages * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):  # The kernel may have been built without them.
            memory.madvise(mmap.MADV_HUGEPAGE)
        memory.write(table.view(np.uint8))
    return np.ndarray(shape, table.dtype, memory)
