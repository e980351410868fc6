"""A daemon with a large fleet and `--state`, beside the release.

The streams are first taken past learning at full speed. Then, with the daemon held to one core,
they are sent in real time as frames of 1,000 Graphite lines, while a round of snapshots is under
way. After each second's frames, one more stream gets a sample that is known to raise an event; the
wait runs from sending that sample to receiving the event. Last, on all cores, the daemon is
stopped and started again. Memory is the growth of the resident set over that of the empty daemon.
"""

import json
import math
import os
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import zmq

from benchmarks.speed.daemon_load import (
    FLAGS,
    START,
    Fleet,
    await_samples,
    cpu_seconds,
    publisher,
    resident_bytes,
    warm_up,
)
from benchmarks.speed.figures import Figure
from benchmarks.speed.release import release_environment
from queuewatch import Engine, Settings
from queuewatch.child import Child
from queuewatch.stream.daemon.sinks.listener import Listener

# Two windows end in this many seconds, and the streams renew their limits at one of them.
SECONDS = 64


@dataclass
class Costs:
    """What one daemon took: a share of a core, bytes a stream, and seconds."""

    busy: float = math.nan
    memory: float = math.nan
    stop: float = math.nan
    start: float = math.nan
    waits: list[float] = field(default_factory=list)


def _probe() -> list[bytes]:
    """A feed in two messages, of which the second is the one sample that raises an alarm."""
    times = START + np.arange(1_000.0)
    values = np.random.default_rng(1).poisson(np.where(times < START + 900, 20.0, 2_000.0))
    alarm = Engine(Settings()).feed("probe", times, values.astype(float))[0]
    parts = times < alarm.time, times == alarm.time
    return [
        json.dumps({"time": times[p].tolist(), "value": values[p].tolist()}).encode() for p in parts
    ]


def _hold_to(daemon: Child, cores: set[int]) -> None:
    for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), cores)


def _send_live(daemon: Child, socket: zmq.Socket, load: list[list[bytes]]) -> list[float]:
    """Send each second's frames when they are due, and return each second's wait."""
    (lead_in, trigger), waits = _probe(), []
    with Listener(daemon.publish, ["alarm/probe"]) as listener:
        listener.await_connection()
        began = time.monotonic()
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
    return waits


def measure(
    streams: int, seconds: int, *, restart: bool, environment: dict[str, str] | None = None
) -> Costs:
    fleet, costs, cores = Fleet(streams), Costs(), os.sched_getaffinity(0)
    probed = len(json.loads(_probe()[0])["time"]) + 1
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "queuewatch.toml"
        config.write_text(f'state = "state"\n[limits]\nstreams = {2 * streams}')
        flags = *FLAGS, "--config", config
        with Child(*flags, env=environment) as daemon, publisher(daemon.listen) as socket:
            empty = resident_bytes(daemon)
            sent = warm_up(daemon, socket, fleet)
            load = [fleet.graphite() for _ in range(seconds)]
            _hold_to(daemon, {max(cores)})
            before = cpu_seconds(daemon)
            costs.waits = _send_live(daemon, socket, load)
            costs.busy = (cpu_seconds(daemon) - before) / seconds
            await_samples(daemon, sent + seconds * (streams + probed))
            costs.memory = (resident_bytes(daemon) - empty) / streams
            if not restart:
                daemon.kill()
                return costs
            _hold_to(daemon, cores)
            began = time.monotonic()
            if daemon.stop():
                raise RuntimeError("the daemon did not stop cleanly")
            costs.stop = time.monotonic() - began
        began = time.monotonic()
        with Child(*flags, env=environment) as daemon:
            costs.start = time.monotonic() - began
            if daemon.logged("Ready.")["streams"] != streams + seconds:
                raise RuntimeError("the daemon did not restore every stream")
            daemon.kill()
    return costs


def _memory(streams: int, *, flows: bool) -> float:
    with Child(*FLAGS) as daemon, publisher(daemon.listen) as socket:
        empty = resident_bytes(daemon)
        warm_up(daemon, socket, Fleet(streams), flows=flows)
        return (resident_bytes(daemon) - empty) / streams


def _waits(costs: Costs) -> str:
    return f"median {np.median(costs.waits):.2f} s, longest {max(costs.waits):.2f} s"


def run(quick: bool) -> list[Figure]:
    streams, seconds = (5_000, 4) if quick else (100_000, SECONDS)
    ours = measure(streams, seconds, restart=True)
    theirs = measure(streams, seconds, restart=True, environment=release_environment())
    large = measure(5 * streams, seconds, restart=False)
    flows = _memory(streams // 5, flows=True) - _memory(streams // 5, flows=False)
    work = f"Daemon, {streams:,} streams"
    return [
        Figure(
            work=f"{work}, a sample a second each, stored",
            ours=f"{ours.busy:.0%} of a core",
            beside=f"The release: {theirs.busy:.0%}",
            ratio=ours.busy / theirs.busy,
            cores_a_stream=ours.busy / streams,
        ),
        Figure(
            work=f"The same with {5 * streams:,} streams",
            ours=f"{large.busy:.0%} of a core; waits: {_waits(large)}",
            beside="One core",
            ratio=large.busy,
            cores_a_stream=large.busy / (5 * streams),
            at_most=1,
        ),
        Figure(
            work=f"{work}, from sample to published alarm",
            ours=_waits(ours),
            beside=f"0.3 s. The release: {_waits(theirs)}",
            ratio=max(ours.waits) / 0.3,
            at_most=1,
        ),
        *(
            Figure(
                work=f"{work}, {what}",
                ours=f"{own:.1f} s",
                beside=f"The release: {other:.1f} s",
                ratio=own / other,
                at_most=0.25,
            )
            for what, own, other in (
                ("start", ours.start, theirs.start),
                ("stop", ours.stop, theirs.stop),
            )
        ),
        Figure(
            work=f"{work}, memory",
            ours=f"{ours.memory / 1024:.1f} KB a stream",
            beside=f"16 KB. The release: {theirs.memory / 1024:.1f} KB",
            ratio=ours.memory / 2**14,
            bytes_a_stream=ours.memory,
            at_most=1,
        ),
        Figure(
            work=f"Daemon, {streams // 5:,} streams, further memory with flows",
            ours=f"{flows / 1024:.1f} KB a stream",
            beside="4 KB",
            ratio=flows / 2**12,
            at_most=1,
        ),
    ]
