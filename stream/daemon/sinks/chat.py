"""What the sinks that write to people share."""

import sys

from queuewatch.stream.daemon.incidents.ledger import BEGINS, Notice
from queuewatch.stream.daemon.setup.plan import Apprise, Webhook
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.views import SEVERITIES


class ChatSink(Sink):
    """Sends a message for each event or, with `group_wait`, one for all that are waiting."""

    def __init__(self, spec: Webhook | Apprise) -> None:
        self.group_wait = spec.group_wait
        self.batch = sys.maxsize if spec.group_wait else 1
        self._types, self._least = spec.events, SEVERITIES.index(spec.min_severity)

    def wants(self, notice: Notice) -> bool:
        kind = notice.record.event.type
        # An alarm that was found in old data went to nobody, so `min_severity` omits its end.
        if self._least and kind not in BEGINS and not all(told.live for told in notice.ends):
            return False
        return kind in self._types and notice.rank >= self._least
