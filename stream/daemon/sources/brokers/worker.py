"""An adapter on a thread of its own, so that no broker can hold up the daemon or its stop."""

import asyncio
import threading
from collections.abc import Collection
from concurrent.futures import Future
from importlib import import_module
from queue import SimpleQueue
from typing import Any

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Broker
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading, explain

_Polls = SimpleQueue[tuple[float, Collection[str], Future[list[Reading]]] | None]


def adapter_for(spec: Broker, known: Collection[str] = ()) -> Adapter[Any]:
    """Each adapter is imported only when needed, since its client may not be installed."""
    module = import_module(f"{__package__}.{spec.kind}")
    adapter: Adapter[Any] = getattr(module, f"{type(spec).__name__}Adapter")(spec, known)
    return adapter


class Worker:
    """A thread that hangs cannot be ended, so it is left behind and another is started."""

    def __init__(self, spec: Broker) -> None:
        self.advice = ""
        self._spec = spec
        self._polls: _Polls | None = None

    async def read(self, now: float, known: Collection[str] = ()) -> list[Reading]:
        """One poll, or `RemoteError`."""
        if self._polls is None:
            self._polls = SimpleQueue()
            threading.Thread(target=self._serve, args=[self._polls], daemon=True).start()
        answer: Future[list[Reading]] = Future()
        self._polls.put((now, known, answer))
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
        adapter = None
        while poll := polls.get():
            now, known, answer = poll
            if not answer.set_running_or_notify_cancel():
                continue
            try:
                adapter = adapter or adapter_for(self._spec, known)
                readings = adapter.read(now)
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
