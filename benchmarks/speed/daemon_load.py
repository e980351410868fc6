"""Loads for a daemon, and readings of its process. Linux only: they come from /proc."""

import os
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import numpy as np
import zmq

from benchmarks.speed.aged_fleet import START
from queuewatch.process.child import PATIENCE, Child

# Samples a stream is given at full speed, and how many of them in one message.
WARM_UP = 600
CHUNK = 200
# A busy machine takes longer to go round the fleet than the default allows a stream to be silent.
FLAGS = "--stale-after", "10m"


@contextmanager
def publisher(endpoint: str) -> Iterator[zmq.Socket]:
    """A socket that waits for its subscriber and never drops."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.xpub_nodrop, socket.linger = True, 10_000
        socket.connect(endpoint)
        socket.recv()
        yield socket


class Fleet:
    """Queues that each take a step of a random walk, reflected at zero, every second.

    Attributes:
        stopped: So many of them are in an outage, and grow by a hundred more.
    """

    def __init__(self, streams: int) -> None:
        self.second, self.streams, self.stopped = START, streams, 0
        self._names = [b"queue.%d" % number for number in range(streams)]
        self._rng = np.random.default_rng(1)
        self._lengths = self._rng.geometric(0.4, streams) - 1

    def step(self) -> list[int]:
        arrived, served = (self._rng.poisson(rate, len(self._names)) for rate in (0.6, 1.0))
        self._lengths = np.maximum(self._lengths + arrived - served, 0)
        self._lengths[: self.stopped] += 100
        self.second += 1
        return self._lengths.tolist()

    def graphite(self, lines: int = 1_000) -> list[bytes]:
        """The next second of every stream, as frames of Graphite lines."""
        values, form = self.step(), b"%%b %%d %d\n" % self.second
        text = list(map(form.__mod__, zip(self._names, values, strict=True)))
        return [b"".join(text[at : at + lines]) for at in range(0, len(text), lines)]

    def singles(self) -> list[tuple[bytes, bytes]]:
        """The next second of every stream, one sample a message."""
        values, form = self.step(), b'{"time": %d.0, "value": %%d}' % self.second
        return list(zip(self._names, map(form.__mod__, values), strict=True))

    def arrays(self, seconds: int) -> Iterator[tuple[bytes, bytes]]:
        """The next seconds of every stream, one message a stream."""
        body = {"time": list(range(self.second + 1, self.second + 1 + seconds))}
        opening = msgspec.json.encode(body)[:-1]
        values = np.array([self.step() for _ in range(seconds)], dtype=np.int16).T
        for name, row in zip(self._names, values, strict=True):
            yield name, b'%b, "value": %b}' % (opening, msgspec.json.encode(row.tolist()))


def send_pairs(socket: zmq.Socket, messages) -> None:
    for name, body in messages:
        socket.send(name, 2)  # SNDMORE. send_multipart would be slower than the receivers.
        socket.send(body)


def metric(daemon: Child, name: str) -> float:
    """One of the daemon's own figures. The filter leaves out nearly all of the streams'."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{daemon.http}/metrics?state=stuck", timeout=PATIENCE) as page:
        lines = page.read().decode().splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


def await_samples(daemon: Child, count: int) -> None:
    """Wait until the daemon has accepted exactly `count` samples, or fail if some are lost."""
    last, since = -1.0, time.monotonic()
    while (taken := metric(daemon, "queuewatch_samples_total")) != count:
        if taken != last:
            last, since = taken, time.monotonic()
        if time.monotonic() - since > 300:
            raise RuntimeError(f"the daemon has {taken:,.0f} of {count:,} samples")
        time.sleep(0.1)


def warm_up(daemon: Child, socket: zmq.Socket, fleet: Fleet) -> int:
    """Take every stream past learning, and return the number of samples sent."""
    for _ in range(WARM_UP // CHUNK):
        send_pairs(socket, fleet.arrays(CHUNK))
    await_samples(daemon, fleet.streams * WARM_UP)
    if metric(daemon, 'queuewatch_streams{state="learning"}'):
        raise RuntimeError("the warm-up is too short for the streams to learn")
    return fleet.streams * WARM_UP


def cpu_seconds(daemon: Child) -> float:
    """User and system time of all its threads."""
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_bytes(daemon: Child) -> int:
    pages = Path(f"/proc/{daemon.process.pid}/statm").read_text().split()[1]
    return int(pages) * os.sysconf("SC_PAGE_SIZE")
