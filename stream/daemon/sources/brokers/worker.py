"""An adapter on a thread of its own, so that no broker can hold up the daemon or its stop."""

import asyncio
import threading
from collections.abc import Collection
from concurrent.futures import Future
from importlib import import_module
from importlib.metadata import entry_points
from queue import SimpleQueue
from typing import Any

import msgspec

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import BROKERS, ENTRY_POINTS, Broker
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading, explain

_Polls = SimpleQueue[tuple[float, Collection[str], Collection[str], Future[list[Reading]]] | None]
# Each thread that hangs may hold a connection, and a broker has only so many to give.
_MOST_THREADS = 3


def installed(scheme: str) -> type[Adapter[Any]]:
    """The adapter that a package offers for a scheme. No other is imported, so none can harm it."""
    point = entry_points(group=ENTRY_POINTS)[scheme]
    try:
        adapter: type[Adapter[Any]] = point.load()
        if issubclass(adapter, Adapter) and scheme in adapter.table.schemes:
            return adapter
    except Exception as error:
        raise InputError(f"{point.value}, the adapter for {scheme}, is broken: {error}") from None
    raise InputError(f"{point.value} is not an Adapter whose table has the scheme {scheme}")


def adapter_for(spec: Broker, known: Collection[str] = ()) -> Adapter[Any]:
    """Each adapter is imported only when needed, since its client may not be installed."""
    if type(spec) not in BROKERS:
        return installed(spec.url.scheme)(spec, known)
    module = import_module(f"{__package__}.{spec.kind}")
    adapter: Adapter[Any] = getattr(module, f"{type(spec).__name__}Adapter")(spec, known)
    return adapter


class Worker:
    """A thread that hangs cannot be ended, so it is left behind and another is started."""

    def __init__(self, spec: Broker) -> None:
        self.advice = ""
        self._spec = spec
        self._polls: _Polls | None = None
        self._threads: list[threading.Thread] = []

    async def read(
        self, now: float, known: Collection[str] = (), troubled: Collection[str] = ()
    ) -> list[Reading]:
        """One poll, or `RemoteError`."""
        if self._polls is None:
            self._threads = [thread for thread in self._threads if thread.is_alive()]
            if len(self._threads) >= _MOST_THREADS:
                raise RemoteError(f"{_MOST_THREADS} earlier polls still hang, so none is added")
            self._polls = SimpleQueue()
            thread = threading.Thread(target=self._serve, args=[self._polls], daemon=True)
            self._threads.append(thread)
            thread.start()
        answer: Future[list[Reading]] = Future()
        self._polls.put((now, known, troubled, answer))
        limit = self._spec.patience * self._spec.timeout
        try:
            async with asyncio.timeout(limit):  # `wait_for` can swallow a cancellation.
                return await asyncio.wrap_future(answer)
        except TimeoutError:
            self.close()
            raise RemoteError(f"no full answer within {limit:g}s") from None

    def close(self) -> None:
        if self._polls:
            self._polls.put(None)
            self._polls = None

    def _serve(self, polls: _Polls) -> None:
        """An adapter may be anyone's, so the types of its figures are checked."""
        adapter = None
        while poll := polls.get():
            now, known, troubled, answer = poll
            if not answer.set_running_or_notify_cancel():
                continue
            try:
                adapter = adapter or adapter_for(self._spec, known)
                adapter.troubled = troubled
                readings = msgspec.convert(list(map(tuple, adapter.read(now))), list[Reading])
                self.advice = adapter.advice
                answer.set_result(readings)
            except RemoteError as error:
                answer.set_exception(error)
            except Exception as error:
                # No traceback is logged: a client's messages may quote its password.
                said = explain(f"{type(error).__name__}: {error}", self._spec)
                answer.set_exception(RemoteError(f"its answer could not be used ({said})"))
                if adapter:
                    adapter.close()
        if adapter:
            adapter.close()
