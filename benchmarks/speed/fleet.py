"""A daemon with a large, five-week-old fleet and `--state`, beside the release.

With the daemon held to one core and the archive off, the streams are sent in real time as frames of
1,000 Graphite lines. After each second's frames, one more stream passes its `max_length`; the wait
runs from sending that sample to receiving the alarm. There are five stretches: one in which fits
are made, a calm one, the seconds in which all take effect, the start of an outage on a fifth of
the fleet, and its course. Memory is the growth of the resident set over that of the empty daemon.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zmq

from benchmarks.speed.aged_fleet import DAY
from benchmarks.speed.daemon_load import (
    Fleet,
    await_samples,
    cpu_seconds,
    metric,
    publisher,
    resident_bytes,
)
from benchmarks.speed.figures import Figure
from benchmarks.speed.release import ROOT, release_environment
from queuewatch.process.child import PATIENCE, Child
from queuewatch.stream.daemon.sinks.listener import Listener

# Two windows end in this many seconds.
SECONDS = 64
FITTING = 12
CONFIG = """
state = "state"
[defaults]
stale_after = "1h"
[[streams]]
match = "probe*"
max_length = 1000
[limits]
streams = 1_000_000
"""
NO_ARCHIVE = "[history]\nkeep = 0"
PROBE_SAMPLES = 100


@dataclass
class Stretch:
    """The CPU that some seconds of samples took, and each one's wait for an alarm."""

    cpu: float
    waits: list[float]

    @property
    def busy(self) -> float:
        return self.cpu / len(self.waits)

    def __str__(self) -> str:
        return f"{max(self.waits):.2f} s (median {np.median(self.waits):.2f} s)"


@dataclass
class Costs:
    """What one daemon took. Memory is in bytes a stream, and a start and a stop in seconds."""

    fitting: Stretch
    calm: Stretch
    due: Stretch
    onset: Stretch
    outage: Stretch
    memory: float
    start: float
    stop: float
    fits: float  # The CPU time of one for every stream.

    @property
    def busy(self) -> float:
        """The calm share of a core, with the fits and the costliest second spread over the day."""
        return self.calm.busy + (self.fits + self.due.cpu) / DAY


class Feeder:
    """Sends a fleet's next seconds to a daemon, which must take every sample."""

    def __init__(self, daemon: Child, socket: zmq.Socket, fleet: Fleet) -> None:
        self._daemon, self._socket, self._fleet = daemon, socket, fleet
        self._sent = 0

    def skip_to(self, second: int) -> None:
        while self._fleet.second < second - 1:
            self._send(self._fleet.graphite())
        await_samples(self._daemon, self._sent)

    def live(self, seconds: int) -> Stretch:
        load, waits = [self._fleet.graphite() for _ in range(seconds)], []
        with Listener(self._daemon.publish, ["alarm/probe"]) as listener:
            listener.await_connection()
            before, began = cpu_seconds(self._daemon), time.monotonic()
            for second, frames in enumerate(load):
                name, times = b"probe%d" % self._sent, list(range(PROBE_SAMPLES))
                self._probe(name, times[:-2], 5)
                self._send(frames)
                self._probe(name, times[-2:], 2_000)
                triggered = time.monotonic()
                while not listener.receive(1):
                    if time.monotonic() - triggered > PATIENCE:
                        raise RuntimeError("the probe raised no alarm")
                waits.append(time.monotonic() - triggered)
                time.sleep(max(0, began + second + 1 - time.monotonic()))
        stretch = Stretch(cpu_seconds(self._daemon) - before, waits)
        await_samples(self._daemon, self._sent)
        return stretch

    def _send(self, frames: list[bytes]) -> None:
        for frame in frames:
            self._socket.send(frame)
        self._sent += self._fleet.streams

    def _probe(self, name: bytes, times: list[int], value: int) -> None:
        body = json.dumps({"time": times, "value": [value] * len(times)})
        self._socket.send_multipart([name, body.encode()])
        self._sent += len(times)


def _hold_to(daemon: Child, cores: set[int]) -> None:
    for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), cores)


def _store(folder: str, streams: int, environment: Mapping[str, str], *flows: str) -> list[float]:
    """The fleet's costliest second, its last so far, and the CPU time of a fit."""
    command = sys.executable, "-m", "benchmarks.speed.aged_fleet", f"{folder}/state", str(streams)
    printed = subprocess.check_output([*command, *flows], env=environment, cwd=ROOT)
    return list(map(float, printed.split()))


def _empty_bytes(environment: Mapping[str, str]) -> int:
    with Child(env=environment):  # A daemon that has compiled is larger than one that has not.
        pass
    with Child(env=environment) as daemon:
        return resident_bytes(daemon)


def measure(streams: int, seconds: int, environment: Mapping[str, str], more: str = "") -> Costs:
    fleet, cores, empty = Fleet(streams), os.sched_getaffinity(0), _empty_bytes(environment)
    with tempfile.TemporaryDirectory() as folder:
        *times, fit = _store(folder, streams, environment)
        costliest, fleet.second = map(int, times)
        (config := Path(folder, "queuewatch.toml")).write_text(CONFIG + more)
        began = time.monotonic()
        with Child("--config", config, env=environment) as daemon, publisher(daemon.listen) as pub:
            start, feeder = time.monotonic() - began, Feeder(daemon, pub, fleet)
            if daemon.logged("Ready.")["streams"] != streams:
                raise RuntimeError("the daemon did not restore every stream")
            _hold_to(daemon, {max(cores)})
            feeder.live(2)  # The first frames bring names that the daemon must look up.
            fitting = feeder.live(FITTING)
            calm = feeder.live(seconds)
            memory = (resident_bytes(daemon) - empty) / streams
            feeder.skip_to(costliest - 1)
            due = feeder.live(4)
            fleet.stopped = streams // 5
            onset = feeder.live(seconds // 2)
            feeder.skip_to(costliest + 3 + SECONDS)
            if metric(daemon, 'queuewatch_streams{state="alarm"}') < fleet.stopped:
                raise RuntimeError("the outage has not put a fifth of the fleet in alarm")
            outage = feeder.live(seconds)
            _hold_to(daemon, cores)
            began = time.monotonic()
            if daemon.stop():
                raise RuntimeError("the daemon did not stop cleanly")
            stop = time.monotonic() - began
            return Costs(fitting, calm, due, onset, outage, memory, start, stop, fit * streams)


def _loaded_bytes(streams: int, *flows: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        _store(folder, streams, os.environ, *flows)
        with Child("--state", f"{folder}/state") as daemon:
            return resident_bytes(daemon)


def run(quick: bool) -> list[Figure]:
    streams, seconds = (2_000, 4) if quick else (100_000, SECONDS)
    ours = measure(streams, seconds, os.environ, NO_ARCHIVE)
    theirs = measure(streams, seconds, release_environment())
    some = min(streams, 20_000)
    flows = (_loaded_bytes(some, "flows") - _loaded_bytes(some)) / some
    waits = {
        "The longest wait for an alarm there": (ours.calm, theirs.calm),
        "The same, while the day's fits are made": (ours.fitting, theirs.fitting),
        "The same, when they all take effect": (ours.due, theirs.due),
        "The same, as a fifth of them raise their alarms": (ours.onset, theirs.onset),
        "The same, while those are open": (ours.outage, theirs.outage),
    }
    return [
        Figure(
            work=f"Daemon, {streams:,} streams, a sample a second each, fits included",
            ours=f"{ours.busy:.0%} of a core",
            beside=f"The release: {theirs.busy:.0%}",
            ratio=ours.busy / theirs.busy,
            cores_a_stream=ours.busy / streams,
            at_most=1,
        ),
        Figure(
            work="The same, with a fifth of them in an incident",
            ours=f"{ours.outage.busy:.0%} of a core",
            beside=f"One core. The release: {theirs.outage.busy:.0%}",
            ratio=ours.outage.busy,
            at_most=1,
        ),
        *(
            Figure(
                work=work,
                ours=str(own),
                beside=f"The release: {other}",
                ratio=max(own.waits) / max(other.waits),
                at_most=0.5,
            )
            for work, (own, other) in waits.items()
        ),
        *(
            Figure(
                work=f"That daemon's {what}",
                ours=f"{own:.1f} s",
                beside=f"The release: {other:.1f} s",
                ratio=own / other,
            )
            for what, own, other in (
                ("start", ours.start, theirs.start),
                ("stop", ours.stop, theirs.stop),
            )
        ),
        Figure(
            work="Memory of a stream that is five weeks old",
            ours=f"{ours.memory / 1024:.1f} KB, and {flows / 1024:.1f} KB more with flows",
            beside=f"32 KB. The release: {theirs.memory / 1024:.1f} KB",
            ratio=ours.memory / 2**15,
            bytes_a_stream=ours.memory,
            at_most=1,
        ),
    ]
