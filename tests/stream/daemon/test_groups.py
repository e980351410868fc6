"""Which incidents are a group, and how a group is told."""

import time
from types import SimpleNamespace

import pytest

from queuewatch.stream.daemon import restarts
from queuewatch.stream.daemon.incidents.ledger import Incidents
from queuewatch.stream.daemon.setup.plan import Apprise, ServiceUrl
from queuewatch.stream.daemon.sinks.apprise import AppriseSink
from queuewatch.stream.daemon.sinks.digest import digest
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.daemon.sources.brokers.roster import Outage
from queuewatch.stream.daemon.store.database import Record
from tests.daemons import Server, until
from tests.on_call import START, Served, event, hook


def alarm(stream, after=0, because=None, **fields):
    return event("alarm", stream, "critical", time=START + after, because=because, **fields)


@pytest.mark.parametrize(
    ("events", "groups"),
    [
        ([alarm("mail"), alarm("bill")], "mail | bill"),
        (
            [alarm("k/t/0"), alarm("k/t/1", 200), alarm("k/t"), alarm("k/u/0")],
            "k/t/0 k/t/1 k/t | k/u/0",
        ),
        ([alarm("shard-1"), alarm("shard-2", 3_600)], "shard-1 | shard-2"),
        ([alarm("shard-1"), alarm("shard-2", 3_600, change_time=START)], "shard-1 shard-2"),
        ([alarm("a"), alarm("b", 3_600, "a"), alarm("c")], "a b | c"),
        ([alarm("b", 0, "a"), alarm("a", 3_600)], "b a"),
        ([alarm("a"), alarm("b"), alarm("b", 60, "a")], "a b"),
        ([alarm("a"), alarm("b", 0, "a"), alarm("b", 60)], "a | b"),
        ([alarm("mq/a", 0, "mq"), alarm("mq/b", 0, "mq"), alarm("mq/c")], "mq/a mq/b | mq/c"),
        ([event("stale", "mq/a"), event("stale", "mq/b"), alarm("mq/c")], "mq/a mq/b | mq/c"),
    ],
)
def test_groups_hold_what_is_related(events, groups):
    incidents, found = Incidents(), {}
    for number, one in enumerate(events):
        incidents.follow(Record(number, one.time, True, one))
    for (stream, _), incident in incidents.open.items():
        found.setdefault(incident.group.id, []).append(stream)
    assert " | ".join(map(" ".join, found.values())) == groups


def test_acknowledging_200_partitions_leaves_an_unrelated_queue_alone():
    with Served() as daemon:
        daemon.announce(*(alarm(f"kafka/a/b/{n}") for n in range(200)), alarm("kafka/c/d", 120))
        reply = daemon.ask("groups/of-kafka%2Fa%2Fb%2F0", "POST", {"verdict": "acknowledged"})
        left = [one["stream"] for one in daemon.ask("incidents").body if not one["acknowledged"]]
    assert (reply.body["count"], left) == (200, ["kafka/c/d"])


def test_an_answer_for_a_victim_does_not_cover_a_fault_of_its_own():
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        daemon.announce(alarm("bill", 0, "enrich"))
        daemon.answer("of-bill", "acknowledged")
        daemon.announce(alarm("bill", 60, "enrich"), alarm("bill", 120))
    assert [post["time"] - START for post in server.accepted] == [0, 120]


def test_a_digest_leads_with_the_culprit_and_then_names_other_faults():
    victims = [alarm(name, 0, "enrich", length=9e6, before=1) for name in ("v", "w", "x")]
    events = [*victims, event("alarm", "mail", "warning"), event("alarm", "enrich", "warning")]
    assert digest(events, Links()) == [
        "Alarm on 5 streams, 3 critical, 3 because of enrich",
        "- enrich (warning): S.",
        "- mail (warning): S.",
        "- v (critical): S.",
        "- and 2 more.",
    ]


def test_a_long_digest_fits_discord_and_still_tells_of_every_type():
    kinds = "alarm", "stale", "stuck", "recovered"
    events = [event(kind, kind + it * 99, summary="S" * 200) for kind in kinds for it in "abcde"]
    with Server() as server:
        with Served(receivers=(hook(server, format="discord", group_wait=60),)) as daemon:
            daemon.announce(*events)
        url = ServiceUrl(server.url.replace("http", "json"))
        sink = AppriseSink(Apprise(url=url), Links())
        sink._service[0].body_maxlen = 2_000
        sink._send(events)
    own, other = server.accepted
    for text in (own["content"], other["title"] + other["message"]):
        assert 1_000 < len(text) <= 2_000
        assert all(f"{kind.capitalize()} on 5 streams" in text for kind in kinds)


def test_a_webhooks_text_gives_the_severity():
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        daemon.announce(alarm("q"))
    assert server.accepted[0]["text"] == "Alarm on q (critical): S."


def test_a_brokers_restart_is_one_notice_and_a_queue_that_stays_behind_is_told_later(monkeypatch):
    names = [f"mq/{letter}" for letter in "abcdef"]
    with Server() as server, Served(receivers=(hook(server),)) as daemon:
        roster, now = daemon.daemon._roster, time.time()
        for name in names:
            daemon.call(roster.claim, name, "mq")
        roster.last_failure["mq"] = now

        def announce(*events):
            daemon.call(lambda: [daemon.daemon._watch._announce(one, True) for one in events])
            daemon.settle()

        announce(*(alarm(name, now - START, cause="consumers_stopped") for name in names))
        daemon.call(roster.report, "mq", Outage.NONE, "It is back.")
        announce(*(event("recovered", name) for name in names[1:]))
        announce(alarm("mq/b", now - START, cause="messages_lost", incident="loss"))
        later = SimpleNamespace(time=lambda: now + max(restarts._GRACE.values()))
        monkeypatch.setattr("queuewatch.stream.daemon.desk.time", later)
        until(lambda: len(server.accepted) == 4)
    assert [(post["type"], post["stream"], post.get("because")) for post in server.accepted] == [
        ("stale", "mq", None),
        ("resumed", "mq", None),
        ("alarm", "mq/b", None),
        ("alarm", "mq/a", "mq"),
    ]
