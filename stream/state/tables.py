"""Arrays of records that grow in place, on huge pages where the system has them.

A fleet's records span gigabytes, and a batch of samples touches a little of each. With small pages,
faulting them in is most of a start, and finding them is much of each sample's cost.
"""

import mmap
import sys
from contextlib import suppress

import numpy as np

from queuewatch.detectors.arrays import Record

_HUGE_PAGE = 2**21


def grown(table: Record, size: int) -> Record:
    """`table` with zeroed records added up to `size`. Neither it nor a view may be used again."""
    pages = -(-size * table.itemsize // _HUGE_PAGE)
    if pages <= 2 or sys.platform != "linux":  # Only Linux can resize a mapping.
        table.resize(size, refcheck=False)
        return table
    if isinstance(memory := table.base, mmap.mmap):
        memory.resize(pages * _HUGE_PAGE)
    else:
        memory = mmap.mmap(-1, pages * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):  # The kernel may have been built without them.
            memory.madvise(mmap.MADV_HUGEPAGE)
        memory.write(table.view(np.uint8))
    return np.ndarray(size, table.dtype, memory)
