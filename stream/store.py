"""The name under which version 0.1 offered `Store`. Programs written then still import it."""

from queuewatch.stream.daemon.store import Store

__all__ = ["Store"]
