"""Stored state: snapshots of streams, a journal of what came after them, and the events."""

from queuewatch.stream.daemon.store.folder import Store

__all__ = ["Store"]
