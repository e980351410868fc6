"""The daemon's ZeroMQ sockets, and who may use them."""

import logging

import zmq
from zmq.auth.asyncio import AsyncioAuthenticator

from queuewatch.stream.daemon.monitoring.refusals import Refusals
from queuewatch.stream.daemon.net.addresses import is_local
from queuewatch.stream.daemon.net.sockets import Context, Socket, attach
from queuewatch.stream.daemon.setup.plan import Curve

log = logging.getLogger(__name__)


class Gate:
    """Opens sockets. With keys, each is a CURVE server, whether it binds or connects.

    Attributes:
        allowed: The clients' public keys. A change applies to new connections.
    """

    def __init__(self, curve: Curve | None, refusals: Refusals) -> None:
        self.context: Context = zmq.Context()
        self.allowed = curve.allowed if curve else frozenset()
        self._curve, self._refusals = curve, refusals
        self._authenticator = None
        if curve:
            # Without an authenticator, CURVE serves anyone who knows the server's public key.
            self._authenticator = AsyncioAuthenticator(self.context)
            self._authenticator.configure_curve_callback(credentials_provider=self)
            self._authenticator.start()

    def attach(self, socket: Socket, endpoint: str, *, bind: bool) -> str:
        """Secure `socket` and bind or connect it; the endpoint comes back with its port."""
        if self._curve:
            socket.curve_server = True
            socket.curve_secretkey = self._curve.secret
        elif bind and not is_local(endpoint):
            log.warning("%s is open to the network without CURVE keys.", endpoint)
        return attach(socket, endpoint, bind=bind)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether a client is allowed. pyzmq fixes this method's name."""
        if key not in self.allowed:
            self._refusals.add("unauthorized", f"the client key {key.decode()} is not allowed")
        return key in self.allowed

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()
