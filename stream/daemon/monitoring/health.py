"""Keeping a part's health, and logging its changes rather than its every failure."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from queuewatch.stream.daemon.monitoring.view import Health

log = logging.getLogger(__name__)


def succeed(health: Health) -> None:
    if health.problem is not None and health.failures:
        log.info("The %s works again.", health.kind, extra={health.kind: health.name})
    health.problem, health.last_success = None, time.time()


def fail(health: Health, problem: str) -> None:
    if problem != health.problem:
        log.warning("The %s fails: %s", health.kind, problem, extra={health.kind: health.name})
    health.problem = problem
    health.failures += 1


def back_off(first: float = 0.25, longest: float = 15.0) -> Iterator[float]:
    """Seconds to wait before each retry. They stay short: an alarm may be waiting."""
    while True:
        yield first
        first = min(2 * first, longest)


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
