"""One frame of 200,000 new names, sent to a daemon with `--state`.

Straight behind it comes a sample of an old stream that is known to raise an event. The wait runs
from sending the frame to receiving that event. Memory is the growth of the resident set.
"""

import tempfile
import time

from benchmarks.speed.daemon_load import await_samples, publisher, resident_bytes
from benchmarks.speed.figures import Figure
from queuewatch.process.child import PATIENCE, Child
from queuewatch.stream.daemon.sinks.listener import Listener


def run(quick: bool) -> list[Figure]:
    names = 20_000 if quick else 200_000
    frame = b"".join(b"id.%d 1 1\n" % number for number in range(names))
    with (
        tempfile.TemporaryDirectory() as folder,
        Child("--stale-after", "10m", "--state", folder) as daemon,
        publisher(daemon.listen) as socket,
        Listener(daemon.publish) as listener,
    ):
        listener.await_connection()
        socket.send(b"".join(b"old %d %d\n" % (second % 7, second) for second in range(100)))
        await_samples(daemon, 100)
        before, started = resident_bytes(daemon), time.perf_counter()
        socket.send(frame)
        socket.send(b"old 1 10000\nold 2 10001\n")  # After such a gap it has been stale.
        if not listener.receive(PATIENCE):
            raise RuntimeError("the old stream raised no event")
        wait = time.perf_counter() - started
        await_samples(daemon, 102 + names)
        grown = resident_bytes(daemon) - before
    return [
        Figure(
            work=f"The wait for an event behind a frame of {names:,} new names",
            ours=f"{wait:.2f} s, and {grown / 2**20:.0f} MB more memory",
            beside="One second",
            ratio=wait,
            at_most=1,
        )
    ]
