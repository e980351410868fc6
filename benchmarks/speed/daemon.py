"""The daemon as a real process, fed over TCP on loopback. Only `stale_after` is not the default.

- One sample a message: 1,000 streams that are past learning, against a process that only calls
  `recv_multipart` and `json.loads`. Rates are messages a second of CPU, all threads together,
  because the Python sender is no faster than either receiver. Every sample must be counted.
  A second row has the leanest such loop: `recv` twice, blind to frame boundaries, and msgspec.
- Idle: the CPU of a daemon that has 1,000 streams and `--state`, and is sent nothing.
"""

import json
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import msgspec
import zmq

from benchmarks.speed.daemon_load import (
    FLAGS,
    Fleet,
    await_samples,
    cpu_seconds,
    publisher,
    send_pairs,
    warm_up,
)
from benchmarks.speed.figures import Figure, rate
from queuewatch.process.child import Child


def run(quick: bool) -> list[Figure]:
    return _messages(100, 4) if quick else _messages(600, 30)


def _usual_loop(socket: zmq.Socket, count: int) -> None:
    for _ in range(count):
        _, body = socket.recv_multipart()
        json.loads(body)


def _leanest_loop(socket: zmq.Socket, count: int) -> None:
    for _ in range(count):
        socket.recv()
        msgspec.json.decode(socket.recv())


def _time_loop(loop: Callable, endpoint: str, count: int) -> float:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(endpoint)
        socket.poll()
        started = time.process_time()
        loop(socket, count)
        return time.process_time() - started


def _bare(loop: Callable, messages: list[tuple[bytes, bytes]]) -> float:
    """The CPU seconds that `loop` takes over `messages`, in a process of its own."""
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as socket,
    ):
        socket.xpub_nodrop = True
        socket.bind("tcp://127.0.0.1:*")
        receiving = pool.submit(_time_loop, loop, socket.last_endpoint.decode(), len(messages))
        socket.recv()
        send_pairs(socket, messages)
        return receiving.result()


def _messages(steps: int, idle_seconds: int) -> list[Figure]:
    fleet = Fleet(1_000)
    with (
        tempfile.TemporaryDirectory() as folder,
        Child(*FLAGS, "--state", folder) as daemon,
        publisher(daemon.listen) as socket,
    ):
        sent = warm_up(daemon, socket, fleet)
        messages = [message for _ in range(steps) for message in fleet.singles()]
        before = cpu_seconds(daemon)
        send_pairs(socket, messages)
        await_samples(daemon, sent + len(messages))
        ours = cpu_seconds(daemon) - before
        time.sleep(5)  # The last snapshots.
        before = cpu_seconds(daemon)
        time.sleep(idle_seconds)
        idle = (cpu_seconds(daemon) - before) / idle_seconds
    bare, leanest = _bare(_usual_loop, messages), _bare(_leanest_loop, messages)
    return [
        Figure(
            work="Daemon, one sample a message, 1,000 streams, none lost",
            ours=rate(len(messages), ours, "messages"),
            beside=f"pyzmq and JSON alone: {rate(len(messages), bare, 'messages')}",
            ratio=bare / ours,
            at_least=0.4,
        ),
        Figure(
            work="The same, beside the leanest loop",
            ours=rate(len(messages), ours, "messages"),
            beside=f"two recv calls and msgspec: {rate(len(messages), leanest, 'messages')}",
            ratio=leanest / ours,
        ),
        Figure(work="Daemon, idle", ours=f"{idle:.2%} of a core", beside="one core", ratio=idle),
    ]
