"""Writing and tidying the archive, on threads so that the disk never holds up the intake."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from queuewatch.stream.daemon.archive import Archive, ArchiveError
from queuewatch.stream.daemon.archive.upkeep import Upkeep
from queuewatch.stream.daemon.monitoring.health import fail, succeed
from queuewatch.stream.daemon.monitoring.view import Health
from queuewatch.stream.daemon.setup.plan import History

log = logging.getLogger(__name__)

# Seconds between turns, and the most for which the journal lets the archive go first.
_EVERY = 1.0
_PATIENCE = 0.1


class Archiver:
    """Whatever goes wrong here costs history, and nothing else.

    Attributes:
        archive: None while no samples are to be kept.
    """

    def __init__(self, folder: Path | None, history: History) -> None:
        self._archive = Archive(folder)
        self.health = Health(kind="store", name="archive")
        self._upkeep = Upkeep(self._archive)
        # Its own threads, so that a disk that hangs takes none from the journal or the sources.
        self._threads = ThreadPoolExecutor(2, "archive")
        self._problems: dict[str, str | None] = {}
        self._jobs: dict[str, asyncio.Future[None]] = {}
        self.follow(history)

    def follow(self, history: History) -> None:
        self.archive = self._archive if history.keep else None
        if history.keep:
            self._upkeep.limits = float(history.keep), int(history.size)

    async def run(self) -> None:
        while True:
            self._start("flush", self._archive.flush)
            self._start("tidy", self._tidy)
            await asyncio.sleep(_EVERY)

    async def flush(self) -> None:
        """Write what is waiting. The journal calls this first, so that a kill leaves no hole."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                if earlier := self._jobs.get("flush"):
                    await asyncio.shield(earlier)
                await asyncio.shield(self._start("flush", self._archive.flush))

    async def finish(self) -> None:
        """Write the rest, once `run` has been cancelled."""
        self._upkeep.stopping = True
        await asyncio.gather(*self._jobs.values())
        self._upkeep.stopping = False
        if self._archive.path:
            await self._start("flush", self._archive.flush)
            await self._start("tidy", partial(self._tidy, finish=True))
        self._archive.close()
        self._threads.shutdown()

    def _tidy(self, finish: bool = False) -> None:
        if self.archive:
            self._upkeep.tidy(time.time(), finish=finish)

    def _start(self, name: str, work: Callable[[], None]) -> asyncio.Future[None]:
        """Begin a job, unless it is still under way."""
        if name not in self._jobs or self._jobs[name].done():
            self._jobs[name] = asyncio.ensure_future(self._attempt(name, work))
        return self._jobs[name]

    async def _attempt(self, name: str, work: Callable[[], None]) -> None:
        try:
            await asyncio.get_running_loop().run_in_executor(self._threads, work)
            self._problems[name] = None
        except (ArchiveError, OSError) as error:
            self._problems[name] = str(error)
        except Exception as error:
            if not self._problems.get(name):
                log.exception("The archive has met a fault in queuewatch.")
            self._problems[name] = repr(error)
        if problem := next(filter(None, self._problems.values()), None):
            fail(self.health, problem)
        else:
            succeed(self.health)
