"""Bounds on HTTP connections, so that no client can use up the file descriptors."""

import asyncio
import resource
from collections.abc import Callable
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

# Seconds for which a connection may go without a new request, or without reading its answer.
IDLE = 25.0
MOST_CONNECTIONS = 256


class Clients:
    """The open connections. When there are too many, the one that was idle longest gives way.

    Refusing the newest instead would let a client that only holds connections lock out the rest.
    """

    def __init__(self) -> None:
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self.most = MOST_CONNECTIONS if files < 0 else min(MOST_CONNECTIONS, files // 4)
        self._deadlines: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def bounded(self, factory: Callable[[], asyncio.Protocol]) -> Callable[[], asyncio.Protocol]:
        return lambda: cast(asyncio.Protocol, _Connection(self, factory()))

    @web.middleware
    async def on_request(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.transport in self._deadlines:
            self.renew(request.transport)
        return await handler(request)

    def renew(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        self._deadlines[transport] = asyncio.get_running_loop().call_later(IDLE, transport.abort)
        if len(self._deadlines) > self.most:
            idlest = next(iter(self._deadlines))
            self.forget(idlest)
            idlest.abort()

    def forget(self, transport: asyncio.Transport) -> None:
        if deadline := self._deadlines.pop(transport, None):
            deadline.cancel()


class _Connection:
    """Passes everything on to aiohttp, which has no cap and no deadline for a whole request."""

    def __init__(self, clients: Clients, inner: asyncio.Protocol) -> None:
        self._clients, self._inner = clients, inner

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._inner.connection_made(transport)
        self._clients.renew(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.forget(self._transport)
        self._inner.connection_lost(exc)

    def __getattr__(self, name: str) -> object:
        return getattr(self._inner, name)

    def resume_writing(self) -> None:
        self._clients.renew(self._transport)  # A slow reader of a long answer is getting on.
        self._inner.resume_writing()
