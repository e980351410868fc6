"""The checks that every adapter passes, for its own tests to call with a real broker."""

import math
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any

from queuewatch.brokers import Adapter, Reading, RemoteError
from queuewatch.config import Flags, load_plan
from queuewatch.stream.daemon.setup.brokers import Broker
from queuewatch.stream.daemon.sources.brokers.worker import adapter_for
from queuewatch.stream.flows import ROLES

__all__ = ["check_adapter"]

# Seconds for a broker's figures to catch up, or for a closed adapter to let go.
_PATIENCE = 60.0
_JOBS = 7


def check_adapter(url: str, port: int, queue: str, add: Callable[[int], object]) -> None:
    """Raise `AssertionError` unless the adapter for `url` keeps the contract.

    Args:
        url: As for `queuewatch run`, with `{address}` in place of the host and port. One check
            waits for a request to time out, so add a short `timeout`.
        port: That of a broker on 127.0.0.1. The adapter reaches it through a relay.
        queue, add: A queue that nobody reads, and a function that adds so many jobs to it.
    """
    add(1)
    with _Relay(port) as relay:
        address = f"127.0.0.1:{relay.server_address[1]}"
        [spec] = load_plan(None, Flags(brokers=(url.replace("{address}", address),))).pulls
        assert isinstance(spec, Broker)
        threads = set(threading.enumerate())
        with closing(adapter_for(spec)) as adapter:
            assert not relay.calls, "making an adapter must open no connection"
            _check_counts(adapter, queue, add)
            for relay.fault in ("hangs up", "hangs"):
                adapter.close()
                _check_failure(adapter, relay.fault)
                relay.fault = ""
                _wait_for(adapter, queue, 1)
            relay.fault = "hangs"  # Now on a connection that is in use.
            _check_failure(adapter, "")
        _wait(lambda: not relay.open, "close() must leave no connection open")
        _wait(lambda: set(threading.enumerate()) <= threads, "close() must leave no thread")


def _check_counts(adapter: Adapter[Any], queue: str, add: Callable[[int], object]) -> None:
    before = _wait_for(adapter, queue, 1)
    add(_JOBS)
    length = (before.length or 0) + _JOBS
    _wait_for(adapter, queue, length)
    after = _wait_for(adapter, queue, length)
    assert after.length == length, f"{after} must have length {length:g}"
    for role, most in (("arrived", _JOBS + 1), ("completed", 0), ("lost", 0)):
        first, second = getattr(before, role), getattr(after, role)
        fits = first is None or second is None or 0 <= second - first <= most
        assert fits, f"{role} went from {first} to {second} as {_JOBS} jobs were added"


def _check_failure(adapter: Adapter[Any], fault: str) -> None:
    """With no `fault` it may also succeed, since a client may have found a way past the relay."""
    errors: list[Exception] = []

    def poll() -> None:
        try:
            adapter.read(time.time())
        except Exception as error:
            errors.append(error)

    (thread := threading.Thread(target=poll, daemon=True)).start()
    _wait(lambda: not thread.is_alive(), "a poll must end by itself when the broker hangs")
    fits = isinstance(errors[0], RemoteError) if errors else not fault
    assert fits, f"read() must raise RemoteError if the broker {fault or 'hangs'}, not {errors}"
    password = adapter.spec.login()[1]
    assert not password or password not in str(errors), "an error must not quote the password"


def _wait_for(adapter: Adapter[Any], queue: str, least: float) -> Reading:
    found: dict[str, Reading] = {}

    def has_come() -> bool:
        readings = adapter.read(time.time())
        found.update({each.queue: each for each in readings})
        assert len({each.queue for each in readings}) == len(readings), "names must differ"
        for each in readings:
            figures = [getattr(each, name) for name in ("length", "ttl_used", "cap_used", *ROLES)]
            sane = all(figure is None or 0 <= figure < math.inf for figure in figures)
            assert sane, f"each figure of {each} must be None, or finite and not negative"
        return queue in found and (found[queue].length or 0) >= least

    _wait(has_come, f"{queue} must be found, with a length of {least:g}")
    return found[queue]


def _wait(condition: Callable[[], object], rule: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        assert time.monotonic() < deadline, rule
        time.sleep(0.05)


class _Relay(ThreadingTCPServer):
    """Passes bytes to the broker and back, until it is given a fault."""

    daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", 0), BaseRequestHandler)
        self.fault, self.calls, self._port = "", 0, port
        self.open: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def finish_request(self, request: Any, client_address: Any) -> None:
        self.calls += 1
        self.open.add(request)
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as broker:
            while self.fault != "hangs up":
                # While it hangs, only the adapter can end the connection.
                ends = [request] if self.fault else [request, broker]
                speaker = select.select(ends, [], [])[0][0]
                if not (said := speaker.recv(2**16)):
                    break
                if not self.fault:
                    (broker if speaker is request else request).sendall(said)
        self.open.discard(request)
