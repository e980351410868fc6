"""A sink that says no."""

import time
from dataclasses import replace

import pytest

from queuewatch.stream.daemon.setup.plan import Alertmanager, Url
from tests.daemons import Server, until
from tests.on_call import Served, event, heard, hook

TLS = b"Client sent an HTTP request to an HTTPS server."


@pytest.mark.parametrize(("status", "wait"), [(400, 0), (400, 0.01), (413, 0), (422, 0)])
def test_a_sink_that_refuses_everything_loses_nothing_and_shows_why(tmp_path, status, wait):
    with Server(lambda _: (status, TLS)) as wrong, Server() as right:
        with Served(state=tmp_path, receivers=(hook(wrong, group_wait=wait),)) as daemon:
            sent = daemon.announce(
                event("alarm", "a"), event("alarm", "b"), event("recovered", "a")
            )
            health = daemon.part("hook")
            until(lambda: health.failures >= 2)
            assert (health.pending, health.dropped) == (3, 0)
            assert health.problem == f"HTTP status {status}: {TLS.decode()}"
        with Served(state=tmp_path, receivers=(hook(wrong, group_wait=wait),)) as daemon:
            mended = replace(daemon.daemon.plan, receivers=(hook(right, group_wait=wait),))
            daemon.call(daemon.daemon.reload, mended)
            until(lambda: len(heard(right)) == 3)
    assert heard(right) == sent


def test_refused_events_hold_up_no_alarm_however_many_they_are():
    with (
        Server(lambda post: (200 if post.document["type"] == "alarm" else 400, b"")) as server,
        Served(receivers=(hook(server),)) as daemon,
    ):
        *_, alarm = daemon.announce(*(event("stale", f"s{n}") for n in range(30)), event("alarm"))
        until(lambda: not daemon.part("hook").pending)
        assert daemon.part("hook").dropped == 30
    assert heard(server) == [alarm]


def test_a_sink_that_is_mended_between_two_tries_ends_on_the_latest_news():
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        server.answer = lambda _: (200 if server.requests else 400, b"")
        alarm, recovered = daemon.announce(event("alarm"), event("recovered"))
        until(lambda: not daemon.part("hook").pending)
        assert daemon.part("hook").dropped == 0
    assert heard(server) == [recovered, alarm, recovered]


def test_alerts_are_repeated_while_a_refused_event_waits():
    def answer(post):
        return 400 if any(
            alert["labels"]["stream"] == "bad" for alert in post.document
        ) else 200, b""

    with Server(answer) as server:
        spec = Alertmanager(url=Url(server.url), name="am", repeat=0.05)
        with Served(receivers=(spec,)) as daemon:
            daemon.announce(event("alarm", "good"))
            daemon.settle()
            daemon.announce(event("alarm", "bad"), event("recovered", "bad"))
            until(lambda: daemon.part("am").problem)
            before = len(server.accepted)
            until(lambda: len(server.accepted) > before)
    assert [alert["labels"]["stream"] for alert in server.accepted[-1]] == ["good"]


def test_retry_after_is_waited_out():
    times = []

    def answer(post):
        times.append(time.monotonic())
        usual = post.end_headers
        post.end_headers = lambda: (post.send_header("Retry-After", "1"), usual())
        return 429 if len(times) == 1 else 200, b""

    with Server(answer) as server, Served(receivers=(hook(server),)) as daemon:
        first = daemon.announce(event("alarm", "a"))
        until(lambda: times)
        second = daemon.announce(event("alarm", "b"))
        until(lambda: len(server.accepted) == 2)
    assert times[1] - times[0] >= 1
    assert heard(server) == first + second
