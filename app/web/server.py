"""The daemon's HTTP server."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.web.access import add_headers, guard
from queuewatch.web.routes import Routes

# Seconds for which a slow reader may hold up the daemon's stop.
_GRACE = 1.0


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with a traceback that quotes it, token and all."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


@asynccontextmanager
async def serve(
    view: DaemonView, host: str, port: int, token: str | Callable[[], str | None] | None = None
) -> AsyncIterator[tuple[str, int]]:
    """Answer requests on the running event loop, and yield the address that was bound.

    A `token` that is a function is asked at each request, so that a reload can change it.
    """
    app = web.Application(middlewares=[guard(token if callable(token) else lambda: token, host)])
    app.on_response_prepare.append(add_headers)
    app.add_routes(Routes(view).table())
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=_GRACE)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        bound_host, bound_port = runner.addresses[0][:2]
        yield bound_host, bound_port
    finally:
        await runner.cleanup()
