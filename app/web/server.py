"""The daemon's HTTP server."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing

from aiohttp import web
from aiohttp.http import HttpProcessingError

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.web.access import add_headers, guard, guard_writes
from queuewatch.web.answering import AnswerRoutes
from queuewatch.web.clients import Clients
from queuewatch.web.history import HistoryRoutes
from queuewatch.web.reviewing import ReviewRoutes
from queuewatch.web.routes import Routes

# Seconds for which a slow reader may hold up the daemon's stop.
_GRACE = 1.0
# Bytes in the body of a request.
_LARGEST_BODY = 32_768


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with a traceback that quotes it, token and all."""
    theirs = HttpProcessingError, web.RequestPayloadError, ConnectionError
    return not (record.exc_info and isinstance(record.exc_info[1], theirs))


_log = logging.getLogger(__name__)
_log.addFilter(_is_our_fault)


@asynccontextmanager
async def serve(
    view: DaemonView,
    host: str,
    port: int,
    token: str | Callable[[], str | None] | None = None,
    *,
    desk: Desk | None = None,
    public_url: Callable[[], str] = str,
) -> AsyncIterator[tuple[str, int]]:
    """Answer requests on the running event loop, and yield the address that was bound.

    A `token` that is a function is asked at each request, like `public_url`, so that a reload can
    change it.
    """
    clients, desk = Clients(), desk or Desk(view)
    routes = Routes(view, desk)
    guards = guard(token if callable(token) else lambda: token, host), guard_writes(public_url)
    steps = clients.on_request, *guards, routes.on_request
    app = web.Application(middlewares=steps, client_max_size=_LARGEST_BODY)
    app.on_response_prepare.append(add_headers)
    for part in (routes, AnswerRoutes(view, desk), HistoryRoutes(view, desk), ReviewRoutes(view)):
        app.add_routes(part.table())
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=_GRACE)
    await runner.setup()
    try:
        assert runner.server
        # Up to three backlogs are accepted before the first of them counts against the cap.
        listening = await asyncio.get_running_loop().create_server(
            clients.bounded(runner.server), host, port, backlog=clients.most // 2
        )
        with closing(listening):
            bound_host, bound_port = listening.sockets[0].getsockname()[:2]
            yield bound_host, bound_port
    finally:
        await runner.cleanup()
