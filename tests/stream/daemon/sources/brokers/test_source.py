"""The loop that all brokers share, in a daemon, against a stand-in for RabbitMQ's API."""

import json
import logging
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from queuewatch.stream.daemon.setup.brokers import BrokerUrl, RabbitMQ
from queuewatch.stream.daemon.setup.plan import Limits
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.store.database import FILE_NAME
from queuewatch.stream.events import Event
from queuewatch.stream.settings import Settings
from tests.daemons import Inside, Server, send, until

RULES = Rules(Settings(stale_after=0.2, interval=0.02))


class Broker(Server):
    """`queues` has the lengths, where None is a queue without statistics."""

    def __init__(self, **queues):
        super().__init__(self._answer)
        self.queues, self.status = queues, 200
        self.awake = threading.Event()
        self.awake.set()

    def _answer(self, request):
        self.awake.wait()
        items = [{"vhost": "v", "name": name, "messages": n} for name, n in self.queues.items()]
        return self.status, json.dumps({"items": items, "page_count": 1}).encode()

    def table(self, name="rabbitmq", **keys):
        url = BrokerUrl(self.url.replace("http", "rabbitmq"))
        return RabbitMQ(url=url, name=name, every=0.02, refresh=0.02, **keys)

    def wait_for_polls(self, count):
        enough = len(self.requests) + count
        until(lambda: len(self.requests) > enough)


def events(daemon):
    return daemon.call(lambda: [(event.type, event.stream) for event in daemon.view.events])


def streams(daemon):
    return daemon.call(lambda: set(daemon.view.engine.rows))


def raise_event(daemon, kind, stream, **fields):
    """As the engine would, without the samples that it would need."""
    event = Event(type=kind, id=kind, stream=stream, time=1.0, summary="", **fields)
    daemon.call(daemon.daemon._roster.announce, event, True)


def test_an_outage_is_one_notice_even_across_a_restart_and_hides_no_other_feed(tmp_path):
    with Broker(a=0, b=0) as broker:
        plan = {"pulls": (broker.table(),), "rules": RULES, "state": tmp_path}
        with Inside(**plan) as daemon:
            until(lambda: len(streams(daemon)) == 2)
            broker.wait_for_polls(5)
            broker.status = 503
            send(daemon.listen, "rabbitmq/v/sent", 0.02 * np.arange(3), np.zeros(3))
            until(lambda: daemon.status("rabbitmq/v/a").state == "stale")
            until(lambda: len(events(daemon)) == 2)
            assert set(events(daemon)) == {("stale", "rabbitmq"), ("stale", "rabbitmq/v/sent")}
            assert "503" in daemon.part("rabbitmq").problem
        with Inside(**plan) as daemon:
            broker.wait_for_polls(5)
            assert ("rabbitmq", "stale") in daemon.daemon.desk.incidents.open
            broker.status = 200
            until(lambda: daemon.status("rabbitmq/v/a").state != "stale")
            until(lambda: len(events(daemon)) > 2)
            assert events(daemon)[2:] == [("resumed", "rabbitmq")]
            assert daemon.part("rabbitmq").up


def test_one_failed_poll_is_no_notice():
    with Broker(a=0) as broker, Inside(pulls=(broker.table(),)) as daemon:
        answer, statuses = broker.answer, iter([500, 200, 500, 500])
        broker.answer = lambda request: (next(statuses, 200), answer(request)[1])
        broker.wait_for_polls(10)
        assert daemon.part("rabbitmq").failures >= 3
        assert events(daemon) == []


def test_a_broker_that_hangs_holds_up_neither_other_feeds_nor_the_stop():
    with Broker(a=0) as broker:
        broker.awake.clear()
        try:
            with Inside(pulls=(broker.table(timeout=1e4),)) as daemon:
                daemon.play("other", np.arange(100.0), np.zeros(100))
                assert not daemon.part("rabbitmq").up
        finally:
            broker.awake.set()


def test_queues_come_and_go_and_take_their_incidents_with_them(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with Broker(kept=0, doomed=0, idle=0) as broker:
        with Inside(pulls=(broker.table(),), rules=RULES, state=tmp_path) as daemon:
            until(lambda: len(streams(daemon)) == 3)
            raise_event(daemon, "alarm", "rabbitmq/v/doomed", incident="seven")
            broker.queues = {"kept": 0, "new": 1_200}
            until(lambda: streams(daemon) == {"rabbitmq/v/kept", "rabbitmq/v/new"})
            until(lambda: len(events(daemon)) == 2)
            assert events(daemon) == [(kind, "rabbitmq/v/doomed") for kind in ("alarm", "settled")]
            assert daemon.view.events[-1].incident == "seven"
        assert "Found 1 queue: rabbitmq/v/new (1,200)." in caplog.messages
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as stored:
        marks = stored.execute("SELECT name FROM marks WHERE name LIKE 'queue/%'").fetchall()
    assert sorted(name.rpartition("/")[2] for [name] in marks) == ["kept", "new"]


def test_a_queue_that_is_made_again_keeps_what_was_learned():
    with Broker(a=0, b=0) as broker, Inside(pulls=(broker.table(),), rules=RULES) as daemon:
        until(lambda: (status := daemon.status("rabbitmq/v/a")) and status.progress == 1)
        broker.queues = {"b": 0}
        broker.wait_for_polls(20)
        samples = daemon.status("rabbitmq/v/a").samples
        broker.queues = {"a": 0, "b": 0}
        until(lambda: daemon.status("rabbitmq/v/a").samples > samples + 3)
        assert daemon.status("rabbitmq/v/a").progress == 1
        assert events(daemon) == []


def test_a_stuck_queue_still_resumes():
    with Broker(a=0) as broker, Inside(pulls=(broker.table(),)) as daemon:
        until(lambda: streams(daemon))
        for kind in ("stale", "resumed", "stuck", "resumed"):
            raise_event(daemon, kind, "rabbitmq/v/a")
        until(lambda: len(events(daemon)) == 2)
        assert [kind for kind, _ in events(daemon)] == ["stuck", "resumed"]


def test_an_unreadable_queue_gets_no_sample_and_does_not_mask_a_later_outage():
    with Broker(a=0, down=None) as broker, Inside(pulls=(broker.table(),)) as daemon:
        until(lambda: events(daemon))
        assert "rabbitmq/v/down cannot be watched" in daemon.part("rabbitmq").problem
        assert streams(daemon) == {"rabbitmq/v/a"}
        broker.status = 401
        until(lambda: len(events(daemon)) == 2)
        assert "password is refused" in daemon.view.events[-1].summary


@pytest.mark.parametrize(
    ("queues", "keys", "problem"),
    [({}, {}, "no queue is found"), ({"a": 1}, {"ignore": ("*/a",)}, "leave none")],
)
def test_a_broker_with_nothing_to_watch_is_not_healthy_but_wakes_nobody(queues, keys, problem):
    with Broker(**queues) as broker, Inside(pulls=(broker.table(**keys),)) as daemon:
        broker.wait_for_polls(5)
        assert problem in daemon.part("rabbitmq").problem
        assert events(daemon) == []


def test_two_brokers_never_feed_one_stream():
    with Broker(a=1) as one, Broker(a=1_000) as two, Inside(pulls=(one.table(),)) as daemon:
        until(lambda: streams(daemon))
        plan = daemon.daemon.plan

        def follow(*pulls):
            daemon.call(daemon.daemon.reload, type(plan)(**vars(plan) | {"pulls": pulls}))

        second = two.table("second")
        follow(one.table(), second)
        until(lambda: events(daemon))
        assert "another source has this stream" in daemon.part("second").problem
        assert daemon.status("rabbitmq/v/a").last_value == 1
        follow(replace(second, name="renamed"))
        until(lambda: daemon.status("rabbitmq/v/a").last_value == 1_000)
        until(lambda: len(events(daemon)) >= 2)
        assert events(daemon)[:2] == [("stale", "second"), ("resumed", "second")]


def test_queues_beyond_the_limit_of_streams_are_not_passed_over_in_silence():
    with Broker(a=0, b=0, c=0) as broker:
        plan = {"pulls": (broker.table(),), "limits": Limits(streams=2)}
        with Inside(**plan) as daemon:
            until(lambda: "limits.streams" in (daemon.part("rabbitmq").problem or ""))
