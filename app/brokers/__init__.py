"""What an adapter from another package builds on. docs/sources.md shows a whole one."""

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Broker
from queuewatch.stream.daemon.sources.brokers.ages import Arrivals
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading

__all__ = ["Adapter", "Arrivals", "Broker", "Reading", "RemoteError"]
