"""Incidents, verdicts and silences, from the request to what the sinks hear."""

import time

import pytest

from queuewatch.stream.daemon.incidents import silences
from queuewatch.stream.daemon.setup.plan import Alertmanager, Limits, Url
from queuewatch.stream.daemon.sinks.listener import Listener
from queuewatch.stream.daemon.store import Store
from tests.daemons import Server, feed, free_endpoint, until
from tests.on_call import START, Served, event, heard, hook

WISH = {"match": "q", "for": "1h"}


@pytest.fixture(scope="module")
def shared():
    """For requests that are refused, and so change nothing."""
    with Served(public_url="https://Watch.example:443/queues") as daemon:
        yield daemon
        assert daemon.ask("silences").body == []


def alarmed(daemon, name="q"):
    """Have the engine itself open an incident."""
    daemon.play(name, *(column[:9_000] for column in feed()))
    [incident] = until(lambda: daemon.ask(f"incidents?stream={name}").body)
    daemon.settle()
    return incident


def test_incidents_are_listed_worst_first_and_siblings_grouped_by_when_they_began():
    with Served() as daemon:
        daemon.announce(
            event("alarm", "p1", "warning", length=90_000, before=9_000),
            event("alarm", "p2", "warning", length=940, before=1, time=START + 200),
            event("alarm", "p3", "info", time=START + 3_000, change_time=START + 60),
            event("alarm", "p4", "warning", time=START + 1_000, change_time=START + 900),
            event("alarm", "p4", "critical", time=START + 2_000, summary="Worse."),
            event("stale", "quiet"),
            event("alarm", "over", "critical"),
            event("recovered", "over", time=START + 5),
        )

        def streams(query):
            return [one["stream"] for one in daemon.ask(f"incidents?{query}").body]

        worst, *others = daemon.ask("incidents").body
        assert streams("") == ["p4", "p2", "p1", "p3"]
        assert streams("offset=1&limit=2") == ["p2", "p1"]
        assert streams("type=stale") == ["quiet"]
        assert streams("state=ended") == ["over"]
        assert daemon.ask("incidents/of-over").body["ended"] == START + 5
        assert daemon.ask("groups/of-p1", "POST", {"verdict": "acknowledged"}).body["count"] == 3
        verdicts = [one["verdict"] for one in daemon.ask("incidents").body]
    assert (worst["id"], worst["severity"], worst["summary"]) == ("of-p4", "critical", "Worse.")
    assert [worst[key] - START for key in ("since", "opened", "updated")] == [900, 1_000, 2_000]
    assert {one["group"] for one in others} == {"of-p1"} != {worst["group"]}
    assert verdicts == [None, "acknowledged", "acknowledged", "acknowledged"]


def test_an_acknowledged_incident_is_notified_again_only_when_its_severity_rises():
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        told = daemon.announce(event("alarm", "q", "warning"))
        assert daemon.answer("of-q", "acknowledged").body["verdict"] == "acknowledged"
        daemon.announce(event("alarm", "q", "warning"))
        told += daemon.announce(event("alarm", "q", "critical"))
        assert daemon.ask("incidents/of-q").body["verdict"] is None
        daemon.answer("of-q", "acknowledged")
        withheld = daemon.announce(event("alarm", "q", "critical"))
        daemon.settle()
        assert heard(server) == told
        daemon.answer("of-q", None)
        until(lambda: heard(server) == told + withheld)


def test_acknowledging_takes_back_no_other_verdict():
    with Served() as daemon:
        incident = alarmed(daemon)["id"]
        daemon.answer(incident, "real")
        assert daemon.answer(incident, "acknowledged").body["verdict"] == "real"


def test_a_verdict_that_could_teach_nothing_is_refused():
    with Served() as daemon:
        _, _, stale = daemon.announce(event("alarm"), event("recovered"), event("stale"))
        assert daemon.answer("of-q", "expected").status == 409
        assert daemon.answer(stale, "real").status == 400
        assert daemon.answer(stale, "acknowledged").status == 200
        assert daemon.answer("nothing", "real").status == 404
        assert daemon.ask("incidents/of-q").body["verdict"] is None


def test_a_silence_holds_back_notifications_and_nothing_else():
    endpoint = free_endpoint()
    with Server() as chat, Server() as manager, Listener(endpoint) as listener:
        receivers = hook(chat), Alertmanager(url=Url(manager.url), name="am", repeat=0.02)
        with Served(receivers=receivers, publish=(endpoint,)) as daemon:
            listener.await_connection()
            [earlier] = daemon.announce(event("alarm", "kafka/earlier"))
            silence = daemon.silence("kafka/*", comment="<b>Upgrade</b>").body
            lasting, *_, ended, other = raised = daemon.announce(
                event("alarm", "kafka/lasting"),
                event("alarm", "kafka/brief"),
                event("recovered", "kafka/brief"),
                event("recovered", "kafka/earlier"),
                event("alarm", "other"),
            )
            daemon.settle()
            repeats = len(manager.accepted)
            until(lambda: len(manager.accepted) > repeats + 1)
            assert heard(chat) == [earlier, ended, other]
            alerted = {alert["labels"]["stream"] for post in manager.accepted for alert in post}
            assert alerted == {"kafka/earlier", "other"}
            shown = daemon.ask("incidents/of-kafka%2Flasting").body
            assert (shown["silenced"], shown["silence"]["comment"]) == (True, "<b>Upgrade</b>")

            assert daemon.ask(f"silences/{silence['id']}", "DELETE").status == 200
            assert daemon.ask(f"silences/{silence['id']}", "DELETE").status == 404
            until(lambda: heard(chat) == [earlier, ended, other, lasting])
            until(lambda: len(manager.accepted[-1]) == 2)
            everything = [earlier, *raised, *daemon.announce(event("stale"))]
            assert [one["id"] for one in daemon.ask("events").body] == everything
            assert [until(lambda: listener.receive(1)).id for _ in everything] == everything


def test_an_incident_that_outlasts_its_silence_is_notified_then():
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        alarm = event("alarm")

        def silenced_alarm():
            silence = daemon.daemon.desk.silence("q", 0.3)
            daemon.daemon._dispatcher.announce(alarm, True)
            return silence

        silence = daemon.call(silenced_alarm)
        assert until(lambda: heard(server)) == [alarm.id]
        assert time.time() >= silence.until
        assert daemon.ask("silences").body == []


def test_answers_survive_restarts_and_so_does_undoing_them(tmp_path):
    with Server() as server:
        plan = {"state": tmp_path, "receivers": (hook(server),)}
        with Served(**plan) as daemon:
            silence = daemon.silence("q*", comment="Upgrade").body
            assert silence.pop("stored")
            judged, other = alarmed(daemon), alarmed(daemon, "q2")
            daemon.answer(judged["id"], "real")
            before = daemon.ask("incidents").body
        with Served(**plan) as daemon:
            assert daemon.ask("incidents").body == before
            assert daemon.ask("silences").body == [silence]
            daemon.settle()
            assert heard(server) == []
            daemon.ask(f"silences/{silence['id']}", "DELETE")
            daemon.settle()
            assert [post["stream"] for post in server.accepted] == [other["stream"]]
            daemon.answer(judged["id"], None)
            daemon.settle()
            events = list(daemon.view.events)
        with Served(**plan) as daemon:
            daemon.settle()
            assert daemon.ask("silences").body == []
            assert [one["verdict"] for one in daemon.ask("incidents").body] == [None, None]
            assert list(daemon.view.events) == events
    assert [post["stream"] for post in server.accepted] == ["q2", "q"]
    with Store(tmp_path) as store:
        assert store.events == events


def test_an_open_incident_outlasts_the_limit_on_the_history(tmp_path):
    plan = {"state": tmp_path, "limits": Limits(history=5, outbox=5)}
    with Served(**plan) as daemon:
        incident = alarmed(daemon)
        daemon.announce(*(event(kind, "other") for kind in ("stale", "resumed") * 10))
    with Served(**plan) as daemon:
        assert daemon.ask("incidents").body == [incident]
        assert len(daemon.view.events) < 10


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "Send"),
        (b"\xff", 400, "Send"),
        (b"[" * 5_000, 400, "Send"),
        (b'{"match": "\\ud800", "for": "1h"}', 400, "Send"),
        ({"match": "q"}, 400, "`for`"),
        (WISH | {"until": 5}, 400, "until"),
        (WISH | {"match": ""}, 400, "match must"),
        (WISH | {"match": "q" * 1_025}, 400, "1,024"),
        (WISH | {"match": ["q"]}, 400, "match"),
        (WISH | {"for": "soon"}, 400, "for: 'soon' is not a duration"),
        (WISH | {"for": "366d"}, 400, "at most 365d"),
        (WISH | {"for": -1}, 400, "above zero"),
        (WISH | {"for": True}, 400, "for"),
        (WISH | {"comment": "c" * 1_025}, 400, "comment must"),
        (WISH | {"comment": "c" * 40_000}, 413, "32768"),
    ],
)
def test_a_bad_silence_is_refused_with_its_cause(shared, body, status, cause):
    reply = shared.ask("silences", "POST", body)
    assert reply.status == status
    assert cause in reply.body


@pytest.mark.parametrize("body", [{}, {"verdict": "fine"}, {"verdict": 1}, [], "real"])
def test_a_bad_verdict_is_refused_with_the_choices(shared, body):
    reply = shared.ask("incidents/any", "POST", body)
    assert (reply.status, "expected" in reply.body) == (400, True)


def test_silences_are_limited_in_number(monkeypatch):
    monkeypatch.setattr(silences, "MOST_SILENCES", 2)
    with Served() as daemon:
        assert [daemon.silence("q", 60).status for _ in range(3)] == [200, 200, 400]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 404),
        ({"Origin": "http://localhost:1", "Host": "localhost:1"}, 404),
        ({"Origin": "https://watch.example"}, 404),
        ({"Origin": "https://proxy.example", "Sec_Fetch_Site": "same-origin"}, 404),
        ({"Content_Type": "application/json; charset=utf-8"}, 404),
        ({"Origin": "http://localhost:2", "Host": "localhost:1"}, 403),
        ({"Origin": "http://watch.example"}, 403),
        ({"Origin": "https://watch.example.site.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Origin": "http://site.example", "Host": "site.example"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content_Type": None}, 415),
        ({"Content_Encoding": "gzip"}, 400),
    ],
)
def test_only_json_from_our_own_origin_is_let_through(shared, headers, status, caplog):
    """404 is the answer of the route itself, to an id that it does not know."""
    for path in ("incidents/any", "groups/any"):
        assert shared.ask(path, "POST", {"verdict": "real"}, **headers).status == status
    if status != 404:
        assert shared.ask("silences", "POST", WISH, **headers).status == status
    assert shared.ask("silences/any", "DELETE", **headers).status == (403 if status == 403 else 404)
    assert "Traceback" not in caplog.text


def test_every_route_needs_the_token():
    requests = [("incidents",), ("silences",), ("silences", "POST", WISH), ("silences/x", "DELETE")]
    requests += [(f"{kind}/of-q", "POST", {"verdict": "real"}) for kind in ("incidents", "groups")]
    with Served(token="t") as daemon:
        daemon.announce(event("alarm"))
        for wrong in (None, "Bearer u"):
            assert {daemon.ask(*one, Authorization=wrong).status for one in requests} == {401}
        statuses = [daemon.ask(*one, Authorization="Bearer t").status for one in requests]
    assert statuses == [200, 200, 200, 404, 200, 200]
