"""Fifty times `kill -9`, at random moments of a real process that is taking in samples."""

import json
import random
import time

import zmq

from queuewatch.child import Child
from queuewatch.stream.daemon.sinks.listener import Listener
from queuewatch.stream.daemon.store import Store
from tests.daemons import FLAGS, PATIENCE, Server, expected, feed, free_endpoint, get, send, until

KILLS = 50
# Streams that only make the journal and the snapshots larger, so that kills land inside writes.
BALLAST = 400


def test_events_are_those_of_an_uninterrupted_run(tmp_path):
    rng = random.Random(1)
    feeds = {f"q{seed}": feed(seed=seed, switches=19) for seed in range(3)}
    wanted = {event.id: event for name in feeds for event in expected(name, *feeds[name])}
    length, origin = len(feeds["q0"][0]), feeds["q0"][0][0]
    publish, published = free_endpoint(), []
    saved = dict.fromkeys(feeds, 0)

    def resume(daemon):
        """Where each feed goes on: at the saved point, or at some earlier one."""
        until(lambda: collect(0.05) or listener.connected)
        for stream in get(f"{daemon.http}/api/streams?search=q"):
            count = 0 if stream["last_time"] is None else int(stream["last_time"] - origin) + 1
            assert count >= saved[stream["name"]], "something was forgotten"
            saved[stream["name"]] = count
        return {name: max(0, at - rng.choice([0, 0, 30, 900])) for name, at in saved.items()}

    def collect(timeout):
        while event := listener.receive(timeout):
            published.append(event)

    def feed_for(seconds, daemon, places, ballast_from):
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.linger, socket.sndhwm = 0, 0
            socket.connect(daemon.listen)
            assert socket.poll(1000 * PATIENCE)
            for step in range(int(seconds / 0.01)):
                for name, (times, values) in feeds.items():
                    part = slice(places[name], places[name] + rng.randint(1, 90))
                    places[name] = part.stop
                    body = {"time": times[part].tolist(), "value": values[part].tolist()}
                    socket.send_multipart([name.encode(), json.dumps(body).encode()])
                now = ballast_from + step
                socket.send(b"".join(b"b%d %d %d\n" % (n, n, now) for n in range(BALLAST)))
                time.sleep(0.01)
            daemon.kill()

    with Server() as hook, Listener(publish) as listener:
        config = tmp_path / "q.toml"
        config.write_text(f'state = "state"\n[[webhook]]\nurl = "{hook.url}"')
        flags = "--config", config, "--publish", publish, "--stuck-after", "1w", *FLAGS
        for life in range(KILLS):
            with Child(*flags) as daemon:
                feed_for(rng.uniform(0, 1.3), daemon, resume(daemon), 200 * life)
            collect(0.05)
        assert min(saved.values()) > length / 4, "too little was saved to show anything"

        with Child(*flags) as daemon:
            for name, at in resume(daemon).items():
                send(daemon.listen, name, *(column[at:] for column in feeds[name]))
            until(lambda: set(wanted) <= {document["id"] for document in hook.accepted})
            until(lambda: collect(0.05) or set(wanted) <= {event.id for event in published})

    with Store(tmp_path / "state") as store:
        stored = [event for event in store.events if event.stream in feeds]
    assert sorted(stored, key=lambda event: (event.stream, event.time)) == list(wanted.values())
    assert {event for event in published if event.stream in feeds} == set(wanted.values())
