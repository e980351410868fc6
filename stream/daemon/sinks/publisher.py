"""Events on a ZeroMQ PUB socket."""

import asyncio
import logging
import time
from collections.abc import Sequence

import msgspec
import zmq

from queuewatch.stream.daemon.incidents.ledger import Notice
from queuewatch.stream.daemon.net.gate import Gate
from queuewatch.stream.daemon.sinks.outbox import Sink

log = logging.getLogger(__name__)

# Seconds after binding in which the subscribers of an earlier run reconnect.
_REJOIN = 0.5
# Events held for a slow subscriber: a whole fleet may go silent at once.
_QUEUE = 200_000
# Milliseconds for the last events to leave at a stop.
_LINGER = 1_000


def topic(kind: str, stream: str) -> bytes:
    """The last slash keeps a subscription to `q1` from matching `q10`."""
    return f"{kind}/{stream}/".encode()


class Publisher(Sink):
    """Sends the topic and the JSON of each event to whoever is subscribed at the time."""

    batch = 200

    def __init__(self, endpoints: Sequence[str], gate: Gate) -> None:
        self._socket = gate.context.socket(zmq.PUB)
        self._socket.sndhwm = _QUEUE
        self._socket.maxmsgsize = 2**16  # Subscribers send nothing but subscriptions.
        for endpoint in endpoints:
            bound = gate.attach(self._socket, endpoint, bind=True)
            log.info("Publishing events.", extra={"publish": bound})
        self._socket.linger = _LINGER
        self._rejoined = time.monotonic() + _REJOIN

    def wants(self, notice: Notice) -> bool:
        """Every event, once. This is the stream of events, and no answer holds it back."""
        return notice.record.handling != "late"

    def attend(self) -> None:
        """Let ZeroMQ clear up after subscribers that have left, which it does only when called."""
        self._socket.get(zmq.EVENTS)

    async def deliver(self, notices: Sequence[Notice]) -> None:
        await asyncio.sleep(self._rejoined - time.monotonic())
        self.attend()
        for notice in notices:
            event = notice.record.event
            body = msgspec.json.encode(event.to_dict())
            self._socket.send_multipart([topic(event.type, event.stream), body])
