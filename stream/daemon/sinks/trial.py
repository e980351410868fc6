"""A made-up incident, sent to one sink to show that it works."""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import replace

import msgspec

from queuewatch.stream.daemon.incidents.ledger import Incidents
from queuewatch.stream.daemon.setup.plan import Alertmanager, PagerDuty, SinkTable
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sinks.opening import make_sink
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event


async def try_sink(
    spec: SinkTable, links: Links, lasts: float, sent: Callable[[bool], None]
) -> None:
    """Raises `RemoteError` if the sink fails. `sent` is told whether an end will follow."""
    if pages := isinstance(spec, Alertmanager | PagerDuty):
        spec = msgspec.structs.replace(spec, alerts=("alarm",))
    incidents, name = Incidents(), secrets.token_hex(10)
    alarm = Event(
        type="alarm",
        id=name,
        incident=name,
        stream="queuewatch-test",
        time=time.time(),
        summary="This is a test. No queue is in trouble.",
        severity="critical" if spec.min_severity == "critical" else "warning",
        labels=spec.match_labels or None,
    )
    sink, record = make_sink(spec, incidents, links), Record(1, alarm.time, True, alarm)
    async with sink.client:
        await sink.deliver([incidents.follow(record._replace(sinks=(spec.name,)))])
        sent(pages)
        if pages:
            try:
                await asyncio.sleep(lasts)
            finally:  # Ctrl-C must not leave a page open.
                end = replace(alarm, type="recovered", id=f"{name}-end", severity=None)
                await sink.deliver([incidents.follow(Record(2, time.time(), True, end))])
