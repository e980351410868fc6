import time
from dataclasses import replace
from datetime import datetime
from typing import get_args

import pytest

from queuewatch.stream.daemon.setup.plan import (
    Alertmanager,
    EventType,
    Limits,
    Secret,
    Url,
    Webhook,
)
from queuewatch.stream.daemon.store import Store
from queuewatch.stream.engine import Engine
from queuewatch.stream.events import Event
from tests.daemons import SETTINGS, Inside, Server, expected, feed, free_port, until

EVERY_TYPE = get_args(EventType)


def hook(url, **details):
    return (Webhook(url=Url(url), name="hook", **details),)


def announce(daemon, kind, stream="q"):
    event = Event(type=kind, id=f"{kind}{time.time_ns()}", stream=stream, time=9e8, summary="S.")
    daemon.call(daemon.daemon._dispatcher.announce, event, True)
    return event


def ids(documents):
    return [document["id"] for document in documents]


def test_an_outage_and_a_restart_lose_nothing_and_repeat_nothing(tmp_path):
    port, wanted = free_port(), expected("q", *feed())
    plan = {
        "state": tmp_path,
        "receivers": hook(f"http://127.0.0.1:{port}/hunter2", events=EVERY_TYPE),
    }
    with Inside(**plan) as daemon:
        daemon.play("q", *feed())
        until(lambda: daemon.part("hook").pending == len(wanted))
        assert until(lambda: daemon.part("hook").problem) == "Connection refused"
    with Server(port=port) as server:
        with Inside(**plan) as daemon:
            until(lambda: daemon.part("hook").up and not daemon.part("hook").pending)
        with Inside(**plan) as daemon:
            wanted = [*wanted, announce(daemon, "stale")]
            until(lambda: len(server.accepted) >= len(wanted))
    texts = [document.pop("text") for document in server.accepted]
    assert [Event(**document) for document in server.accepted] == wanted
    assert texts[-1] == "Stale on q: S."


@pytest.mark.parametrize("status", [302, 401, 429, 503])
def test_events_wait_in_order_until_the_receiver_accepts_them(status):
    with (
        Server(lambda _: (status, b"")) as server,
        Inside(receivers=hook(server.url, token=Secret("t"))) as daemon,
    ):
        events = [announce(daemon, "alarm") for _ in range(3)]
        assert until(lambda: daemon.part("hook").problem) == f"HTTP status {status}"
        server.answer = lambda _: (200, b"")
        until(lambda: len(server.accepted) == 3)
    assert ids(server.accepted) == [event.id for event in events]
    assert {(r.path, r.headers["Authorization"]) for r in server.requests} == {("/", "Bearer t")}


def test_an_event_that_is_refused_outright_does_not_block_the_next():
    def answer(request):
        return 400 if any(a["labels"]["stream"] == "bad" for a in request.document) else 200, b""

    with (
        Server(answer) as server,
        Inside(receivers=(Alertmanager(url=Url(server.url), name="am"),)) as daemon,
    ):
        until(lambda: server.requests)
        events = [
            Event(type="stale", id=name, stream=name, time=0, summary="")
            for name in ("a", "bad", "c")
        ]
        daemon.call(lambda: [daemon.daemon._dispatcher.announce(event, True) for event in events])
        until(lambda: daemon.part("am").dropped == 1 and not daemon.part("am").pending)
    assert [alert["labels"]["stream"] for post in server.accepted for alert in post] == ["a", "c"]


def test_the_outbox_is_bounded_keeps_alarms_longest_and_survives_a_corrected_url():
    dead = hook(f"http://127.0.0.1:{free_port()}")
    with Server() as server, Inside(receivers=dead, limits=Limits(outbox=3)) as daemon:
        events = [
            announce(daemon, kind) for kind in ("alarm", "stale", "resumed", "stale", "alarm")
        ]
        until(lambda: daemon.part("hook").dropped == 2)
        daemon.call(daemon.daemon.reload, replace(daemon.daemon.plan, receivers=hook(server.url)))
        until(lambda: len(server.accepted) == 3)
    assert ids(server.accepted) == [event.id for event in (events[0], *events[3:])]


def test_a_receiver_that_hangs_blocks_no_other():
    with Server(lambda _: time.sleep(5) or (200, b"")) as slow, Server() as quick:
        hanging = Webhook(url=Url(slow.url), name="slow", timeout=0.2)
        receivers = hanging, *hook(quick.url, events=EVERY_TYPE)
        with Inside(receivers=receivers) as daemon:
            daemon.play("q", *feed())
            until(lambda: len(quick.accepted) == len(expected("q", *feed())))
            assert until(lambda: daemon.part("slow").problem) == "no answer within 0.2s"


def test_events_of_a_replay_are_history_and_go_to_nobody(tmp_path):
    with Server() as server:
        with Inside(state=tmp_path, receivers=hook(server.url)):
            pass
        with Store(tmp_path) as store:
            engine = Engine(SETTINGS)
            store.save(engine, engine.feed("q", *feed()))
        with Inside(state=tmp_path, receivers=hook(server.url)) as daemon:
            assert list(daemon.view.events) == expected("q", *feed())
            live = announce(daemon, "stale")
            until(lambda: server.accepted)
    assert ids(server.accepted) == [live.id]


@pytest.mark.parametrize(
    ("form", "keys"), [("text", {"text"}), ("discord", {"content", "allowed_mentions"})]
)
def test_a_name_cannot_summon_a_channel(form, keys):
    with (
        Server() as server,
        Inside(receivers=hook(server.url, format=form, events=("alarm",))) as daemon,
    ):
        announce(daemon, "stale")
        announce(daemon, "alarm", "<!channel> @everyone [a](b)")
        until(lambda: server.accepted)
    [document] = server.accepted
    assert set(document) == keys
    assert not any(text in document.get("text", "") for text in ("<!", "@everyone", "]("))
    assert document.get("allowed_mentions", {"parse": []}) == {"parse": []}


def test_an_alert_fires_is_repeated_through_a_restart_and_is_resolved(tmp_path):
    times, events = feed()[0], expected("q", *feed())
    *replaced, alarm = (one for one in events if one.type == "alarm" and one.time < times[9_000])
    end = next(one for one in events if one.type == "recovered" and one.time > alarm.time)

    def alerts(event=alarm):
        posted = (alert for post in server.accepted for alert in post)
        return [alert for alert in posted if alert["labels"]["event_id"] == event.id]

    def is_over(alert):
        return datetime.fromisoformat(alert["endsAt"]).timestamp() <= time.time()

    with Server() as server:
        spec = Alertmanager(
            url=Url(f"{server.url}/am/"), name="am", repeat=0.1, labels={"team": "a"}
        )
        plan = {"state": tmp_path, "receivers": (spec,)}
        with Inside(**plan) as daemon:
            daemon.play("q", *(column[:9_000] for column in feed()))
            until(lambda: len(alerts()) >= 3)
        repeats = len(alerts())
        with Inside(**plan) as daemon:
            until(lambda: len(alerts()) > repeats)
            assert not any(map(is_over, alerts()))
            # The alert of each earlier alarm has been resolved, once.
            for event in replaced:
                *firing, last = map(is_over, alerts(event))
                assert (set(firing), last) == ({False}, True)
            daemon.play("q", *(column[times <= end.time + 10] for column in feed()))
            until(lambda: is_over(alerts()[-1]) and server.accepted[-1] == [])
    assert sum(map(len, map(alerts, [*replaced, alarm]))) == sum(map(len, server.accepted))
    labels = {"alertname": "QueueChanged", "severity": "warning", "team": "a", "stream": "q"}
    labels |= {"direction": "up", "cause": alarm.cause, "event_id": alarm.id}
    assert all(alert["labels"] == labels for alert in alerts())
    assert len({alert["startsAt"] for alert in alerts()}) == 1
    assert alerts()[0]["annotations"]["summary"] == alarm.summary
    assert {request.path for request in server.requests} == {"/am/api/v2/alerts"}


def test_the_alert_of_a_forgotten_stream_is_no_longer_repeated():
    with Inside() as daemon:
        dispatcher = daemon.daemon._dispatcher
        for name in ("kept", "forgotten"):
            daemon.play(name, *(column[:9_000] for column in feed()))
        until(lambda: len(dispatcher.incidents.open) == 2)
        daemon.call(daemon.view.engine.remove, "forgotten")
        daemon.call(dispatcher.sweep)
        assert set(dispatcher.incidents.open) == {("kept", "alarm")}


def test_a_recurring_event_goes_only_to_a_webhook_that_asks_and_closes_nothing():
    with Server() as usual, Server() as asking:
        curious = Webhook(url=Url(asking.url), name="asking", events=("recurring",))
        with Inside(receivers=(*hook(usual.url), curious)) as daemon:
            alarm, recurring, stale = (announce(daemon, k) for k in ("alarm", "recurring", "stale"))
            until(lambda: len(usual.accepted) == 2 and asking.accepted)
            still_open = set(daemon.daemon._dispatcher.incidents.open)
    assert (ids(usual.accepted), ids(asking.accepted)) == ([alarm.id, stale.id], [recurring.id])
    assert still_open == {("q", "alarm"), ("q", "stale")}
