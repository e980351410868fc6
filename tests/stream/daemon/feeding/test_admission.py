import json
import logging
import random
import threading
import time

import numpy as np
import pytest
import zmq

from queuewatch.stream.daemon import dispatcher
from queuewatch.stream.daemon.feeding import admission
from queuewatch.stream.daemon.setup.plan import Limits
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sinks.listener import Listener
from queuewatch.stream.settings import Settings
from tests.daemons import Inside, expected, feed, free_endpoint, raw_socket, send, until


def body(times, values):
    return json.dumps({"time": times, "value": values}).encode()


def test_every_form_of_message_mixed_with_garbage_gives_the_engines_events():
    rng = random.Random(1)
    times, values = (column.tolist() for column in feed())
    garbage = [
        ([b"q", b'{"value": "x"}'], "malformed"),
        ([b"q", b'{"value": 1, "x": ' + b"[" * 50_000], "malformed"),
        ([b"q", body([times[-1]], [1, 2])], "malformed"),
        ([b"q", body(times[-1], 1), b"extra"], "malformed"),
        ([b""], "malformed"),
        ([b"\x00\xff\n" * 30_000], "malformed"),
        ([b"q", body(1e12, 1)], "bad_time"),
        ([b"q", body([times[-1], 1e12], [1, 1])], "bad_time"),
        ([b"q inf %d" % times[-1]], "bad_value"),
        ([b"", body(1, 1)], "bad_name"),
        ([b"\xff", body(1, 1)], "bad_name"),
        ([b"n" * 1_025 + b" 1 1"], "bad_name"),
    ]
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        refused = dict(daemon.view.rejected)
        at = 0
        while at < len(times):
            form = rng.choice(["single", "arrays", "graphite"])
            part = slice(at, at := at + (1 if form == "single" else rng.randint(1, 40)))
            if form == "graphite":
                lines = map("q {} {}\n".format, values[part], times[part])
                socket.send("".join(lines).encode())
            elif form == "arrays":
                socket.send_multipart([b"q", body(times[part], values[part])])
            else:
                socket.send_multipart([b"q", body(*times[part], *values[part])])
            if rng.random() < 0.1:
                frames, reason = rng.choice(garbage)
                socket.send_multipart(frames)
                refused[reason] += 1
        until(lambda: daemon.view.samples == len(times) and daemon.view.rejected == refused)
    assert list(daemon.view.events) == expected("q", *feed())
    assert list(daemon.view.engine.rows) == ["q"]


@pytest.mark.parametrize("start", [0.0, 915_148_800.0, "ahead"])
def test_published_events_are_the_engines_whatever_the_year(start):
    times, values = feed(start=round(time.time()) + 40 * 86_400.0 if start == "ahead" else start)
    publish, wanted = free_endpoint(), expected("q1", times, values)
    with Inside(publish=(publish,)) as daemon, Listener(publish, ["alarm/q1/"]) as listener:
        listener.await_connection()
        daemon.play("q10", times, values)
        daemon.play("q1", times, values)
        for alarm in (event for event in wanted if event.type == "alarm"):
            assert until(lambda: listener.receive(1)) == alarm


def test_bad_lines_do_not_cost_the_good_ones():
    with Inside(limits=Limits(streams=2)) as daemon, raw_socket(daemon.listen) as socket:
        socket.send(b"a 1 1\nnonsense\nb 1 1\n")
        socket.send(b"c 1 1\na 2 2\n")
        until(lambda: daemon.view.rejected["too_many_streams"])
    assert daemon.view.samples == 3
    assert +daemon.view.rejected == {"malformed": 1, "too_many_streams": 1}


@pytest.mark.parametrize("bind", [False, True])
def test_an_oversize_message_is_counted_and_the_next_arrives(bind):
    endpoint = free_endpoint()
    plan = {"listen": (), "subscribe": (endpoint,)} if bind else {"listen": (endpoint,)}
    with Inside(**plan) as daemon, raw_socket(endpoint, bind=bind) as socket:
        socket.send_multipart([b"q", body(1, 1).ljust(4 * 2**20)])
        socket.send_multipart([b"q", body(2, 1).ljust(4 * 2**20 - 1)])
        until(lambda: daemon.view.samples == 1)
        assert +daemon.view.rejected == {"too_large": 1}


def test_a_subscriber_that_zeromq_cut_off_connects_again():
    endpoint = free_endpoint()
    with Inside(listen=(), subscribe=(endpoint,)) as daemon:
        assert not daemon.part(endpoint).up
        with raw_socket(endpoint, bind=True) as socket:
            until(lambda: daemon.part(endpoint).up)
            socket.send(bytes(130 * 2**20), copy=False)
            until(lambda: socket.send(b"q 1 1") or daemon.view.samples)
        until(lambda: not daemon.part(endpoint).up)


def test_a_stalled_daemon_holds_senders_back_shows_its_lag_and_loses_nothing():
    message = b"q 1 1".ljust(50_000)
    peaks = []
    with Inside(limits=Limits(backlog_size=10**6)) as daemon, zmq.Context() as context:
        backlog, release = daemon.daemon._backlog, threading.Event()
        show = backlog.show

        def watched():
            show()
            peaks.append((daemon.view.backlog_bytes, daemon.view.lag))

        backlog.show = watched
        with context.socket(zmq.XPUB) as socket:
            socket.xpub_nodrop, socket.sndhwm, socket.sndtimeo = True, 10, 500
            socket.connect(daemon.listen)
            socket.recv()
            daemon._loop.call_soon_threadsafe(release.wait)
            sent = 0
            with pytest.raises(zmq.Again):
                for _ in range(5_000):
                    socket.send(message)
                    sent += 1
            release.set()
            until(lambda: daemon.view.samples == sent)
        until(lambda: daemon.view.lag == 0)
    assert 10**6 <= max(size for size, _ in peaks) < 10**6 + 2 * len(message)
    assert max(lag for _, lag in peaks) > 0


def test_a_burst_from_a_publisher_that_hangs_up_at_once_arrives_whole():
    with Inside() as daemon:
        with raw_socket(daemon.listen) as socket:
            for number in range(50_000):
                socket.send_multipart([b"q%d" % (number % 10), b'{"time":%d,"value":1}' % number])
        until(lambda: daemon.view.samples == 50_000)


def test_a_huge_message_is_read_in_turns():
    seen = set()
    with Inside() as daemon, raw_socket(daemon.listen) as socket:

        def look():
            seen.add(daemon.view.samples)
            if daemon.view.samples < 200_000:
                daemon._loop.call_soon(look)

        daemon.call(look)
        socket.send(b"".join(b"q 1 %d\n" % number for number in range(200_000)))
        until(lambda: 200_000 in seen)
    assert np.diff(sorted(seen)).max() < 10_000


def test_a_message_that_is_nothing_but_trouble_is_cut_short(monkeypatch):
    monkeypatch.setattr(admission, "_MOST_TROUBLE", 5)
    times = np.arange(50_000) + 10_000 * (np.arange(50_000) // 100)  # A silence every 100 samples.
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        socket.send_multipart([b"a", body(times.tolist(), (times % 7).tolist())])
        socket.send(b"".join(b"b %d %d\n" % (at % 7, at) for at in times))
        socket.send(b"c 1 1e99\nc 1 1\n" * 50_000)
        socket.send(b"last 1 1")
        until(lambda: daemon.status("last"))
    assert +daemon.view.rejected == {"too_large": 2, "bad_time": 1}
    assert daemon.view.samples < 15_000


def test_the_intake_waits_while_events_pile_up(monkeypatch):
    monkeypatch.setattr(dispatcher, "_MOST_HELD", 0)
    with Inside() as daemon:
        daemon.call(daemon.daemon._dispatcher.has_room.clear)
        send(daemon.listen, "q", *feed())
        until(lambda: daemon.view.lag > 0.5)
        assert daemon.view.samples < len(feed()[0])
        daemon.call(daemon.daemon._dispatcher.has_room.set)
    assert list(daemon.view.events) == expected("q", *feed())


def test_a_flood_of_refusals_is_counted_in_full_but_logged_in_part(caplog):
    with caplog.at_level(logging.WARNING), Inside() as daemon, raw_socket(daemon.listen) as socket:
        for _ in range(1_000):
            socket.send_multipart([b"q", b"{}"])
        until(lambda: daemon.view.rejected["malformed"] == 1_000)
    assert 1 <= len(caplog.messages) <= 21
    assert "`value`" in caplog.messages[0]


def test_a_silent_stream_goes_stale_then_expires_and_makes_room():
    rules, limits = (
        Rules(Settings(interval=0.1, stale_after=0.5)),
        Limits(streams=1, expire_after=3.5),
    )
    with Inside(rules=rules, limits=limits) as daemon:
        send(daemon.listen, "old", np.arange(100) / 10, np.arange(100.0) % 7)
        until(lambda: daemon.view.expired)
        send(daemon.listen, "new", np.ones(1), np.ones(1))
        until(lambda: daemon.status("new"))
    assert [(event.stream, event.type) for event in daemon.view.events][:1] == [("old", "stale")]


def test_a_sender_whose_clock_steps_back_is_watched_again_and_so_after_a_restart(tmp_path):
    rules, rng = Rules(Settings(stale_after=4)), np.random.default_rng(1)
    history = time.time() - 0.25 * np.arange(600)[::-1], rng.normal(100, 10, 600)

    def send_until(daemon, condition, level):
        with raw_socket(daemon.listen) as publisher:

            def sent():
                body = {"time": time.time() - 3_600, "value": rng.normal(level, 10)}
                publisher.send_multipart([b"q", json.dumps(body).encode()])
                time.sleep(0.23)
                return condition(daemon.status("q"))

            until(sent)

    with Inside(rules=rules, state=tmp_path) as daemon:
        daemon.play("q", *history)
        send_until(daemon, lambda status: status.clock_steps, 100)
    with Inside(rules=rules, state=tmp_path) as daemon:
        send_until(daemon, lambda status: status.state == "alarm", 10_000)
        status = daemon.status("q")
    assert status.clock_steps == 1
    assert history[0][-1] - 3_600 < status.last_time < time.time() - 3_600
