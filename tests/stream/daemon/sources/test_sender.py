import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, free_endpoint

ONE = np.ones(1)


@contextmanager
def subscriber(endpoint, *, bind=True):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm, socket.rcvtimeo = 2, 1000 * PATIENCE
        socket.subscribe(b"")
        (socket.bind if bind else socket.connect)(endpoint)
        yield socket


def count_to(last, endpoint, **details):
    with Sender(endpoint, wait=PATIENCE, **details) as sender:
        for number in range(last):
            sender.send("q" * 10_000, number * ONE, ONE)


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_late_and_slow_receiver_gets_everything(transport, bind, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    endpoint = free_endpoint() if transport == "tcp" else f"ipc://{folder}/samples"
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(count_to, 1_000, endpoint, bind=bind)
        time.sleep(0.2)
        with subscriber(endpoint, bind=not bind) as socket:
            socket.poll()
            for number in range(1_000):
                time.sleep(0.3 if number in (0, 990) else 0)
                assert json.loads(socket.recv_multipart()[1])["time"] == [number]
            sending.result()


def test_nobody_listening_is_an_error():
    with pytest.raises(InputError, match="nothing subscribed"), Sender(free_endpoint(), wait=0.2):
        pass


@pytest.mark.parametrize("messages", [100_000, 50])
def test_a_receiver_that_leaves_early_is_an_error(messages):
    endpoint = free_endpoint()
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(count_to, messages, endpoint)
        with subscriber(endpoint) as socket:
            socket.recv_multipart()
            time.sleep(0.3)
        with pytest.raises(InputError, match="went away"):
            sending.result(PATIENCE)


def test_a_paced_feed_is_never_early_and_keeps_its_streams_side_by_side():
    endpoint = free_endpoint()
    feeds = [(name, 50 + np.arange(11.0), np.arange(11.0)) for name in "ab"]

    def play():
        with Sender(endpoint) as sender:
            sender.play(feeds, speed=20)

    began, got = time.monotonic(), {"a": [], "b": []}
    with ThreadPoolExecutor(1) as pool, subscriber(endpoint) as socket:
        playing = pool.submit(play)
        while len(got["b"]) < 11:
            name, body = socket.recv_multipart()
            got[name.decode()] += json.loads(body)["value"]
            assert time.monotonic() - began >= got[name.decode()][-1] / 20
            assert name == b"a" or got["a"] == got["b"]
        playing.result()
    assert got["b"] == list(range(11))


def test_binding_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(InputError, match="replace"), Sender(f"ipc://{tmp_path}/notes", bind=True):
        pass
    assert (tmp_path / "notes").read_text() == "keep"
