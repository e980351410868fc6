"""Binding, connecting and watching ZeroMQ sockets, with errors that name the endpoint."""

import errno
import socket as stdlib_socket
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import zmq
from zmq.utils.monitor import recv_monitor_message

from queuewatch.detectors.errors import InputError

Socket: TypeAlias = zmq.Socket[bytes]
Context: TypeAlias = zmq.Context[Socket]

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)

# Seconds of silence before a peer is probed, and between probes. TCP's probes are used rather
# than ZeroMQ's heartbeats, which would cut off a peer that is only waiting for a full buffer.
_PROBE_AFTER = 60
_PROBE_EVERY = 10


def attach(socket: Socket, endpoint: str, *, bind: bool) -> str:
    """Bind or connect `socket`, and return the endpoint with any chosen port filled in."""
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = _PROBE_AFTER
    socket.tcp_keepalive_intvl = _PROBE_EVERY
    if bind and endpoint.startswith("ipc://"):
        _require_free(endpoint)
    try:
        if not bind:
            socket.connect(endpoint)
            return endpoint
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        verb = "bind" if bind else "connect to"
        raise InputError(f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _require_free(endpoint: str) -> None:
    """ZeroMQ removes whatever is at an ipc path. Only a socket that nobody serves may go."""
    path = Path(endpoint.removeprefix("ipc://"))
    if not path.exists():
        return
    if not path.is_socket():
        raise InputError(f"cannot bind {endpoint}: that would replace a file")
    with stdlib_socket.socket(stdlib_socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) not in (errno.ECONNREFUSED, errno.ENOENT):
            raise InputError(
                f"cannot bind {endpoint}: it is in use. Stop the program that has it, or name "
                "another path"
            )


def happenings(monitor: Socket) -> Iterator[tuple[int, int]]:
    """The events waiting on a monitor socket, each with its value: often a file descriptor."""
    while monitor.poll(0):
        message = recv_monitor_message(monitor)
        yield message["event"], message["value"]
