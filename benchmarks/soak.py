"""Show that a daemon's memory stays flat: `python -m benchmarks.soak`.

A real process with `--state` gets 100 million samples of 1,000 streams as fast as it takes them,
so it is overloaded throughout. Arrays, single samples, Graphite lines and malformed messages are
mixed; short-lived streams come and expire; and its webhook is dead, so its outbox is full.
"""

import socket as sockets
import tempfile
import time
from pathlib import Path

import click

from benchmarks.speed.daemon_load import (
    Fleet,
    await_samples,
    metric,
    publisher,
    resident_bytes,
    send_pairs,
)
from queuewatch.process.child import Child

STREAMS = 1_000
# Seconds of feed in each round: as arrays, as Graphite lines, and as single samples.
ARRAYS, LINES, SINGLES = 400, 90, 10
READINGS = 10
# The second half's peak may be this much above the first half's.
TOLERANCE = 1.1

CONFIG = """
state = "state"
[limits]
expire_after = "2s"
outbox = 100
history = 1000
[[webhook]]
url = "http://127.0.0.1:{port}"
"""


@click.command()
@click.option("--samples", default=100_000_000, show_default=True)
def main(samples: int) -> None:
    """Print the daemon's memory as the samples go in, and fail if it grows."""
    each = STREAMS * (ARRAYS + LINES + SINGLES)
    rounds = max(READINGS, -(-samples // each))
    fleet, memory, began = Fleet(STREAMS), [], time.monotonic()
    with tempfile.TemporaryDirectory() as folder, sockets.socket() as dead:
        dead.bind(("127.0.0.1", 0))  # Bound but not listening: it refuses every connection.
        config = Path(folder, "soak.toml")
        config.write_text(CONFIG.format(port=dead.getsockname()[1]))
        with Child("--config", config) as daemon, publisher(daemon.listen) as socket:
            click.echo("    Samples  Memory    Disk     Lag  Streams  Events  Seconds")
            for done in range(1, rounds + 1):
                send_pairs(socket, fleet.arrays(ARRAYS))
                for _ in range(LINES):
                    socket.send(*fleet.graphite(STREAMS))
                for _ in range(SINGLES):
                    send_pairs(socket, fleet.singles())
                send_pairs(socket, [(b"bad", b'{"value": [')] * 100)
                send_pairs(
                    socket, [(b"brief.%d.%d" % (done, n), b'{"value": 1}') for n in range(10)]
                )
                memory.append(resident_bytes(daemon) / 2**20)
                if done % (rounds // READINGS) == 0:
                    disk = sum(path.stat().st_size for path in Path(folder, "state").iterdir())
                    names = "lag_seconds", "streams{", "events_total"
                    lag, streams, events = (metric(daemon, f"queuewatch_{name}") for name in names)
                    click.echo(
                        f"{done * each:>11,} {memory[-1]:>4.0f} MB {disk / 2**20:>4.0f} MB "
                        f"{lag:>5.1f} s {streams:>8,.0f} {events:>7,.0f} "
                        f"{time.monotonic() - began:>8.0f}"
                    )
            await_samples(daemon, rounds * (each + 10))
    first, second = max(memory[: rounds // 2]), max(memory[rounds // 2 :])
    click.echo(f"None lost. Peak memory: {first:.0f} MB in the first half, {second:.0f} MB after.")
    if second > TOLERANCE * first:
        raise click.ClickException("memory grew")


if __name__ == "__main__":
    main()
