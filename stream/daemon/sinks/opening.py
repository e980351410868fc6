"""From a sink's table to the sink."""

from queuewatch.stream.daemon.incidents.ledger import Incidents
from queuewatch.stream.daemon.setup.plan import Apprise, PagerDuty, SinkTable, Webhook
from queuewatch.stream.daemon.sinks.alertmanager import AlertmanagerSink
from queuewatch.stream.daemon.sinks.apprise import AppriseSink
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.outbox import Sink
from queuewatch.stream.daemon.sinks.pagerduty import PagerDutySink
from queuewatch.stream.daemon.sinks.webhook import WebhookSink


def make_sink(spec: SinkTable, incidents: Incidents, links: Links) -> Sink:
    if isinstance(spec, Apprise):
        return AppriseSink(spec, links)
    if isinstance(spec, Webhook):
        return WebhookSink(spec, links)
    if isinstance(spec, PagerDuty):
        return PagerDutySink(spec, incidents, links)
    return AlertmanagerSink(spec, incidents, links)
