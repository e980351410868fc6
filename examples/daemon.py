"""Talk to a daemon with nothing but pyzmq: send it a queue's length, and read its alarm."""

import json
import random
import subprocess
import sys
import tempfile

import zmq


def queue_lengths():
    """A queue seen once a second. After 6,000 seconds, jobs come twice as often."""
    rng, length = random.Random(1), 0
    for second in range(8_000):
        arrival_rate = 0.4 if second < 6_000 else 0.8
        for _ in range(20):
            length += rng.random() < arrival_rate / 20
            length -= length > 0 and rng.random() < 1 / 20
        yield 1_790_000_000 + second, length


def watch(samples_endpoint, events_endpoint):
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as events,
        context.socket(zmq.XPUB) as samples,
    ):
        events.subscribe("alarm/orders/")
        events.connect(events_endpoint)

        # A plain PUB socket works too, but drops what it sends before the daemon has subscribed,
        # or faster than its own buffer drains. This one waits in both cases.
        samples.xpub_nodrop = True
        samples.connect(samples_endpoint)
        samples.recv()

        for time, length in queue_lengths():
            body = json.dumps({"time": time, "value": length})
            samples.send_multipart([b"orders", body.encode()])

        topic, body = events.recv_multipart()
        print(topic.decode(), body.decode())


def main():
    with tempfile.TemporaryDirectory() as folder:
        samples, events = f"ipc://{folder}/samples", f"ipc://{folder}/events"
        flags = ["--listen", samples, "--publish", events, "--learn", "1h"]
        with subprocess.Popen([sys.executable, "-m", "queuewatch", "run", *flags]) as daemon:
            try:
                watch(samples, events)
            finally:
                daemon.terminate()


if __name__ == "__main__":
    main()
