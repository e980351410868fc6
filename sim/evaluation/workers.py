"""Spread tasks over processes. river's detectors are Python, so threads would only take turns."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Self, TypeVar

from queuewatch.stream.cores import all_cores

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Workers:
    """A pool of `jobs` processes, to be used in a `with` block. One job needs no pool.

    `progress` is told the name of the stage, the tasks done and their total.
    """

    def __init__(
        self, jobs: int | None = None, progress: Callable[[str, int, int], None] | None = None
    ) -> None:
        self._jobs = jobs or all_cores()
        self._progress = progress or (lambda stage, done, total: None)
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        if self._jobs > 1:
            # Forking is unsafe beside the threads of polars and of the progress bar.
            self._pool = ProcessPoolExecutor(
                self._jobs,
                multiprocessing.get_context("spawn"),
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_DFL),  # Ctrl-C ends them without a traceback.
            )
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def map(
        self, stage: str, work: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> list[Outcome]:
        """The outcome of each task, in order."""
        if not tasks:
            return []
        self._progress(stage, 0, len(tasks))
        coming: Iterable[Outcome] = map(work, tasks)
        if self._pool:
            coming = self._pool.map(partial(_in_worker, work), tasks)
        outcomes = []
        for outcome in coming:
            outcomes.append(outcome)
            self._progress(stage, len(outcomes), len(tasks))
        return outcomes


def _in_worker(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    _follow_parent()
    return work(task)


@cache
def _follow_parent() -> None:
    """End on Ctrl-C, which polars has taken over since the start, and when the parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()
