"""The daemon as a real process, fed over TCP on loopback. Only `stale_after` is not the default.

- One sample a message: 1,000 streams that are past learning, against a process that only calls
  `recv_multipart` and `json.loads`. Rates are messages a second of CPU, all threads together,
  because the Python sender is no faster than either receiver. Every sample must be counted.
  A second row has the leanest such loop: `recv` twice, blind to frame boundaries, and msgspec.
- The fleet: 100,000 streams with `--state`, the daemon held to one core. They are first taken
  past learning at full speed, and then sent in real time as frames of 1,000 Graphite lines, while
  a round of snapshots is under way. After each second's frames, one more stream gets a sample
  that is known to raise an event; the wait runs from sending that sample to receiving the event.
- Memory: the growth of the resident set over that of the empty daemon, once past learning.
- Idle: the CPU of a daemon that has 1,000 streams and `--state`, and is sent nothing.
"""

import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np
import zmq

from benchmarks.speed.daemon_load import (
    START,
    Fleet,
    await_samples,
    cpu_seconds,
    metric,
    publisher,
    resident_bytes,
    send_pairs,
)
from benchmarks.speed.figures import Figure, rate
from queuewatch import Engine, Settings
from queuewatch.child import Child
from queuewatch.stream.daemon.sinks.listener import Listener

# Samples a stream is given at full speed, and how many of them in one message.
WARM_UP = 600
CHUNK = 200
# A busy machine takes longer to go round the fleet than the default allows a stream to be silent.
FLAGS = "--stale-after", "10m"


def run(quick: bool) -> list[Figure]:
    streams, seconds = (5_000, 4) if quick else (100_000, 30)
    small = _memory(streams // 10)
    return [*_messages(100 if quick else 600, seconds), *_fleet(streams, seconds, small)]


def _warm_up(daemon: Child, socket: zmq.Socket, fleet: Fleet, streams: int) -> int:
    for _ in range(WARM_UP // CHUNK):
        send_pairs(socket, fleet.arrays(CHUNK))
    await_samples(daemon, streams * WARM_UP)
    if metric(daemon, 'queuewatch_streams{state="learning"}'):
        raise RuntimeError("the warm-up is too short for the streams to learn")
    return streams * WARM_UP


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
        sent = _warm_up(daemon, socket, fleet, 1_000)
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


def _memory(streams: int) -> float:
    with Child(*FLAGS) as daemon, publisher(daemon.listen) as socket:
        empty = resident_bytes(daemon)
        _warm_up(daemon, socket, Fleet(streams), streams)
        return (resident_bytes(daemon) - empty) / streams


def _probe() -> list[bytes]:
    """A feed in two messages, of which the second is the one sample that raises an alarm."""
    times = START + np.arange(6_000.0)
    values = np.random.default_rng(1).poisson(np.where(times < START + 5_000, 20.0, 200.0))
    alarm = Engine(Settings()).feed("probe", times, values.astype(float))[0]
    parts = times < alarm.time, times == alarm.time
    return [
        json.dumps({"time": times[p].tolist(), "value": values[p].tolist()}).encode() for p in parts
    ]


def _fleet(streams: int, seconds: int, small: float) -> list[Figure]:
    fleet, (lead_in, trigger) = Fleet(streams), _probe()
    core = {max(os.sched_getaffinity(0))}
    with (
        tempfile.TemporaryDirectory() as folder,
        Child(
            *FLAGS, "--state", folder, preexec_fn=lambda: os.sched_setaffinity(0, core)
        ) as daemon,
        publisher(daemon.listen) as socket,
        Listener(daemon.publish, ["alarm/probe"]) as listener,
    ):
        empty = resident_bytes(daemon)
        sent = _warm_up(daemon, socket, fleet, streams)
        load = [fleet.graphite() for _ in range(seconds)]
        waits, before, began = [], cpu_seconds(daemon), time.monotonic()
        for second, frames in enumerate(load):
            name = b"probe%d" % second
            socket.send_multipart([name, lead_in])
            for frame in frames:
                socket.send(frame)
            socket.send_multipart([name, trigger])
            triggered = time.monotonic()
            while not listener.receive(1):
                if time.monotonic() - triggered > 60:
                    raise RuntimeError("the probe raised no alarm")
            waits.append(time.monotonic() - triggered)
            time.sleep(max(0, began + second + 1 - time.monotonic()))
        await_samples(daemon, sent + seconds * (streams + len(json.loads(lead_in)["time"]) + 1))
        busy = (cpu_seconds(daemon) - before) / seconds
        large = (resident_bytes(daemon) - empty) / streams
        daemon.kill()
    work = f"Daemon, {streams:,} streams"
    return [
        Figure(
            work=f"{work}, a sample a second each, stored",
            ours=f"{busy:.0%} of a core",
            beside="one core",
            ratio=busy,
            cores_a_stream=busy / streams,
            at_most=1,
        ),
        Figure(
            work=f"{work}, from sample to published alarm",
            ours=f"median {np.median(waits):.2f} s, longest {max(waits):.2f} s",
            beside="one second",
            ratio=max(waits),
            at_most=1,
        ),
        Figure(
            work=f"{work}, memory",
            ours=f"{large / 1024:.1f} KB a stream",
            beside="32 KB",
            ratio=large / 2**15,
            bytes_a_stream=large,
            at_most=1,
        ),
        Figure(
            work=f"{work}, linearity of memory",
            ours=f"{large / 1024:.1f} KB a stream",
            beside=f"{streams // 10:,} streams: {small / 1024:.1f} KB a stream",
            ratio=large / small,
        ),
    ]
