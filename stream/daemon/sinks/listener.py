"""The other end of a daemon's `--publish` socket."""

import logging
from collections.abc import Iterable
from typing import Self

import msgspec
import zmq

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.addresses import parse_endpoint
from queuewatch.stream.daemon.net.key_files import ClientKeys
from queuewatch.stream.daemon.net.sockets import HANDSHAKE_FAILED, Context, attach, happenings
from queuewatch.stream.events import Event

log = logging.getLogger(__name__)

_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
# A daemon that stops during a handshake fails it without detail, but not this often in a row.
_MOST_FAILURES = 5


class Listener:
    """Receives events whose topic starts with one of `topics`, through restarts of the daemon.

    Attributes:
        connected: Whether a daemon was there when last looked.
    """

    def __init__(
        self, endpoint: str, topics: Iterable[str] = ("",), keys: ClientKeys | None = None
    ) -> None:
        self.endpoint = parse_endpoint(endpoint)
        self.connected = False
        self._failures = 0
        self._context: Context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._monitor = self._socket.get_monitor_socket()
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        for topic in topics:
            self._socket.subscribe(topic)
        if keys:
            keys.secure(self._socket)

    def __enter__(self) -> Self:
        attach(self._socket, self.endpoint, bind=False)
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.disable_monitor()
        self._context.destroy(linger=0)

    def await_connection(self) -> None:
        while not self.connected:
            self._monitor.poll()
            self._follow()

    def receive(self, timeout: float | None = None) -> Event | None:
        """The next event, or None after `timeout` seconds or when the connection changes."""
        ready = dict(self._poller.poll(None if timeout is None else int(1000 * timeout)))
        if self._monitor in ready:
            self._follow()
        if self._socket not in ready:
            return None
        try:
            return msgspec.json.decode(self._socket.recv_multipart()[-1], type=Event)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            log.warning("Skipped a message that is not an event: %r", str(error))
            return None

    def _follow(self) -> None:
        for event, _ in happenings(self._monitor):
            if event & zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self._failures = True, 0
            elif event & zmq.EVENT_DISCONNECTED:
                self.connected = False
            elif event & HANDSHAKE_FAILED:
                self._failures += 1
                if event & _REFUSED or self._failures >= _MOST_FAILURES:
                    raise InputError(
                        f"{self.endpoint} refused the connection: check that it is a daemon's "
                        "--publish endpoint, and check --key and --server-key"
                    )
