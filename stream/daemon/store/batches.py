"""Work on a whole fleet, shared among threads. It pays where the work releases the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# So many streams span several huge pages, so two threads seldom fault the same one in.
_BATCH = 500
# Batches under way, so that the threads have work while the caller waits for the disk.
_AHEAD = 16
# Any more would mostly wait for the GIL.
_MOST_THREADS = 3


def batched(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, _BATCH)):
        yield batch


def in_parallel(work: Callable[[Item], Result], batches: Iterable[Item]) -> Iterator[Result]:
    """The result of `work` for each batch, in order."""
    coming = deque[Future[Result]]()
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        for batch in batches:
            coming.append(threads.submit(work, batch))
            if len(coming) > _AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
