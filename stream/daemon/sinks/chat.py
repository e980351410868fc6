"""What the sinks that write to people share."""

import sys

from queuewatch.stream.daemon.incidents.ledger import Notice
from queuewatch.stream.daemon.setup.plan import Apprise, Webhook
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.sinks.routing import hears


class ChatSink(Sink):
    """Sends a message for each event or, with `group_wait`, one for all that are waiting."""

    def __init__(self, spec: Webhook | Apprise) -> None:
        self.group_wait = spec.group_wait
        self.batch = sys.maxsize if spec.group_wait else 1
        self._spec = spec

    def wants(self, notice: Notice) -> bool:
        return hears(self._spec, notice)
