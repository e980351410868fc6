"""Publishing samples to a daemon without losing any."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Self

import msgspec
import numpy as np
import zmq

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.addresses import parse_endpoint
from queuewatch.stream.daemon.net.key_files import ClientKeys
from queuewatch.stream.daemon.net.sockets import HANDSHAKE_FAILED, Context, attach, happenings
from queuewatch.stream.flows import as_flows

log = logging.getLogger(__name__)

# Samples in a message: at most 200 KB, or 900 KB with every flow, far below the daemon's limit.
BLOCK = 4_096
# Seconds between looks at whether the receiver is still there.
_GLANCE = 0.1
# A paced feed is sent in steps at least this many seconds apart.
_SHORTEST_STEP = 0.005
# Seconds for ZeroMQ to finish closing after a receiver that has read everything hangs up.
_GRACE = 2.0

Feed = tuple[str, Floats, Floats] | tuple[str, Floats, Floats, Mapping[str, Floats]]


class Sender:
    """A publisher that waits for its receiver, at the start, when buffers fill, and at the end.

    Use it in a `with` block. It connects to a daemon's `--listen` endpoint or, with `bind`, waits
    for one that uses `--subscribe`. It raises `InputError` if nobody subscribes within `wait`
    seconds, or if the receiver goes away.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool = False,
        wait: float = 30.0,
        keys: ClientKeys | None = None,
    ) -> None:
        self.endpoint = parse_endpoint(endpoint)
        self._bind, self._wait = bind, wait
        self._context: Context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.xpub_nodrop = True
        self._socket.sndhwm = 256
        self._socket.sndtimeo = int(_GLANCE * 1000)
        self._monitor = self._socket.get_monitor_socket()
        if keys:
            keys.secure(self._socket)

    def __enter__(self) -> Self:
        try:
            attach(self._socket, self.endpoint, bind=self._bind)
            self._descriptor = self._await_subscriber()
        except BaseException:
            self._context.destroy(linger=0)
            raise
        # Our own handle keeps the connection open after ZeroMQ has closed its one.
        self._connection = socket.socket(fileno=socket.dup(self._descriptor))
        self._connection.setblocking(False)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._connection:
            if kind is None:
                self._flush()
            else:
                self._context.destroy(linger=0)

    def send(self, name: str, times: Floats, values: Floats, **flows: Floats) -> None:
        """Send samples of one stream now. NaN is a missing value, or a flow that is not known."""
        as_flows(flows, len(times))
        columns = {"time": times, "value": values, **flows}
        for start in range(0, len(times), BLOCK):
            part = slice(start, start + BLOCK)
            body = {key: column[part].tolist() for key, column in columns.items()}
            self._put([name.encode(), msgspec.json.encode(body)])

    def play(
        self,
        feeds: Iterable[Feed],
        speed: float | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        """Send sorted feeds side by side, at `speed` times real time or as fast as possible.

        A feed is a name, times, values and perhaps flows. `progress` is told the number of samples
        in each message.
        """
        waiting = [
            (feed[0], {"times": feed[1], "values": feed[2], **dict(*feed[3:])}) for feed in feeds
        ]
        origin, began = None, time.monotonic()
        while waiting := [(name, columns) for name, columns in waiting if len(columns["times"])]:
            due = np.inf
            if speed is not None:
                first = min(columns["times"][0] for _, columns in waiting)
                origin = first if origin is None else origin
                self._pause_until(began + (first - origin) / speed)
                due = origin + (time.monotonic() - began) * speed
            for name, columns in waiting:
                count = int(np.searchsorted(columns["times"][:BLOCK], due, side="right"))
                self.send(name, **{key: column[:count] for key, column in columns.items()})
                columns |= {key: column[count:] for key, column in columns.items()}
                if progress:
                    progress(count)

    def _pause_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0:
            self._monitor.poll(int(1000 * min(max(left, _SHORTEST_STEP), 60)))
            self._require_receiver()

    def _put(self, frames: list[bytes]) -> None:
        while True:
            self._require_receiver()
            with suppress(zmq.Again):
                self._socket.send_multipart(frames)
                return

    def _await_subscriber(self) -> int:
        """The descriptor of the connection on which the first subscription came."""
        deadline = time.monotonic() + self._wait
        descriptors: list[int] = []
        hint = "is a daemon running with " + ("--subscribe" if self._bind else "--listen") + "?"
        while True:
            subscribed = self._socket.poll(int(_GLANCE * 1000))
            for event, value in happenings(self._monitor):
                if event & (zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED):
                    descriptors.append(value)
                elif event & zmq.EVENT_DISCONNECTED and value in descriptors:
                    descriptors.remove(value)
                elif event & HANDSHAKE_FAILED:
                    hint = "the handshake failed: check the port, --key and --server-key"
            if subscribed and self._socket.recv().startswith(b"\x01") and descriptors:
                return descriptors[-1]
            if time.monotonic() > deadline:
                raise InputError(
                    f"nothing subscribed at {self.endpoint} within {self._wait:g}s (--wait): {hint}"
                )

    def _require_receiver(self) -> None:
        if (zmq.EVENT_DISCONNECTED, self._descriptor) in happenings(self._monitor):
            raise self._gone()

    def _flush(self) -> None:
        """Wait until the receiver has read everything.

        ZeroMQ acknowledges nothing, and over ipc a busy receiver discards what it has not read
        when the sender hangs up. So we close only our half, and wait for it to close the other.
        """
        self._socket.disable_monitor()
        self._monitor.close()
        self._socket.close(linger=-1)
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        try:
            while closing.is_alive():
                hung_up = self._hung_up()
                closing.join(_GRACE if hung_up else _GLANCE)
                if hung_up and closing.is_alive():
                    raise self._gone()
            self._connection.shutdown(socket.SHUT_WR)
            self._connection.settimeout(self._wait)
            while self._connection.recv(4_096):
                pass
        except TimeoutError:
            log.warning("The receiver at %s has yet to read the last samples.", self.endpoint)
        except OSError:
            raise self._gone() from None

    def _hung_up(self) -> bool:
        try:
            return not self._connection.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False

    def _gone(self) -> InputError:
        return InputError(
            f"the receiver at {self.endpoint} went away before it had everything; "
            "send again, since a daemon drops the samples that it already has"
        )
