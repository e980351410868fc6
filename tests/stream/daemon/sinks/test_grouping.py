"""What goes into one message, and which sink hears of what."""

import sqlite3
import time
import unicodedata
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.daemon.setup.plan import Alertmanager, Url
from queuewatch.stream.daemon.sinks.digest import digest, plain
from queuewatch.stream.daemon.sinks.links import Links
from tests.daemons import Server, until
from tests.on_call import Served, event, heard, hook

PAGE = "https://watch.example/queues"


def partitions(kind, numbers=range(200)):
    severity = "warning" if kind == "alarm" else None
    return [event(kind, f"p{n}", severity, length=1_000 + n % 150, before=10) for n in numbers]


def test_200_partitions_are_one_message_and_their_recovery_is_one_more():
    alarms, ends = partitions("alarm"), partitions("recovered")
    alarms[7] = replace(alarms[7], severity="critical")
    with Server() as server, Served(receivers=(hook(server, group_wait=0.5),)) as daemon:
        daemon.announce(*alarms)
        until(lambda: server.accepted)
        daemon.announce(*ends[:120])
        time.sleep(0.8)  # Longer than the wait, but the rest of the group is still draining.
        daemon.announce(*ends[120:])
        until(lambda: len(heard(server)) == 400)
    first, second = server.accepted
    assert first["events"] == [alarm.to_dict() for alarm in alarms]
    assert first["text"].splitlines() == [
        "Alarm on 200 streams, 1 critical",
        "- p7 (critical): S.",
        "- p149 (warning): S.",
        "- p148 (warning): S.",
        "- and 197 more.",
    ]
    assert second["text"].startswith("Recovered on 200 streams\n")


def test_a_group_that_is_waiting_survives_a_crash(tmp_path):
    """A copy of a running daemon's file is what a kill would leave."""
    alarms, crashed = partitions("alarm"), tmp_path / "crashed"
    crashed.mkdir()
    with Server() as lost, Server() as server:
        with Served(state=tmp_path, receivers=(hook(lost, group_wait=3_600),)) as daemon:
            daemon.announce(*alarms)
            assert daemon._await(daemon.daemon.desk.stored())
            with closing(sqlite3.connect(tmp_path / "state.sqlite")) as sql:
                sql.execute("VACUUM INTO ?", [str(crashed / "state.sqlite")])
            assert not lost.requests
        for _ in range(2):
            with Served(state=crashed, receivers=(hook(server, group_wait=0.1),)):
                until(lambda: server.accepted)
    assert len(server.accepted) == 1
    assert heard(server) == [alarm.id for alarm in alarms]


def test_a_stop_sends_the_group_that_is_waiting():
    with Server() as server, Served(receivers=(hook(server, group_wait=3_600),)) as daemon:
        sent = daemon.announce(*partitions("alarm", range(3)))
    assert [heard(server), len(server.accepted)] == [sent, 1]


def test_a_group_too_large_for_the_receiver_goes_in_parts():
    with (
        Server(lambda post: (413 if len(post.document["events"]) > 60 else 200, b"")) as server,
        Served(receivers=(hook(server, group_wait=0.1),)) as daemon,
    ):
        sent = daemon.announce(*partitions("alarm"))
        daemon.settle()
    assert heard(server) == sent


@pytest.mark.parametrize("restart", [False, True])
def test_min_severity_counts_an_escalation_and_ends_only_what_was_sent(tmp_path, restart):
    mild, rising, worse, stale = (
        event("alarm", "mild", "warning"),
        event("alarm", "rising", "info"),
        event("alarm", "rising", "critical"),
        event("stale", "quiet"),
    )
    ends = event("recovered", "mild"), event("settled", "rising"), event("resumed", "quiet")
    with Server() as pager, Server() as chat, Server() as log:
        receivers = (
            hook(pager, "pager", min_severity="critical"),
            hook(chat, "chat", min_severity="warning"),
            hook(log, "log"),
        )
        if restart:  # The sinks are down, so the next daemon works it all out from the history.
            pager.answer = chat.answer = log.answer = lambda _: (503, b"")
        with Served(state=tmp_path, receivers=receivers) as daemon:
            everything = daemon.announce(mild, rising, worse, stale, *ends)
        pager.answer = chat.answer = log.answer = lambda _: (200, b"")
        with Served(state=tmp_path, receivers=receivers) as daemon:
            daemon.settle()
    assert heard(pager) == [worse.id, ends[1].id]
    assert heard(chat) == [name for name in everything if name != rising.id]
    assert heard(log) == everything


def test_min_severity_omits_the_end_of_an_alarm_that_was_only_history():
    with Server() as chat, Server() as log:
        receivers = hook(chat, "chat", min_severity="warning"), hook(log, "log")
        with Served(receivers=receivers) as daemon:
            daemon.call(daemon.daemon._dispatcher.announce, event("alarm", "q", "critical"), False)
            ended = daemon.announce(event("recovered"))
    assert (heard(chat), heard(log)) == ([], ended)


def test_alertmanager_gets_the_severity_and_a_link_and_an_escalation_replaces_the_alert():
    with Server() as server:
        labels = {"severity": "{severity}", "route": "{team}-{severity}"}
        spec = Alertmanager(url=Url(server.url), name="am", labels=labels, min_severity="warning")
        with Served(receivers=(spec,), public_url=PAGE) as daemon:
            until(lambda: server.accepted)
            daemon.announce(*(event("alarm", "q", s) for s in ("info", "warning", "critical")))
            daemon.settle()
    alerts = [alert for post in server.accepted for alert in post]
    routes = [alert["labels"]["route"] for alert in alerts]
    assert routes == ["{team}-warning", "{team}-warning", "{team}-critical"]
    assert alerts[1]["endsAt"] < alerts[0]["endsAt"]
    assert alerts[2]["labels"]["severity"] == "critical"
    assert {alert["generatorURL"] for alert in alerts} == {f"{PAGE}/#stream=q"}


def test_every_message_links_to_its_stream_and_a_reload_changes_the_link():
    with Server() as single, Server() as grouped:
        receivers = hook(single), hook(grouped, "grouped", group_wait=0.01)
        with Served(receivers=receivers) as daemon:
            daemon.call(daemon.daemon.reload, replace(daemon.daemon.plan, public_url=PAGE + "/"))
            daemon.announce(event("alarm", "a/b &@c"))
    link = f"{PAGE}/#stream=a%2Fb%20%26%40c"
    assert single.accepted[0]["url"] == grouped.accepted[0]["events"][0]["url"] == link
    assert all(server.accepted[0]["text"].endswith(f" {link}") for server in (single, grouped))


def test_a_digest_tells_of_what_is_over_and_not_of_an_end_that_did_not_last():
    events = [
        event("alarm", "brief", "critical"),
        event("recovered", "again"),
        event("recovered", "brief"),
        event("alarm", "again", "info"),
        event("alarm", "again", "warning", summary="Worse."),
    ]
    assert digest(events, Links()) == [
        "Alarm on 2 streams, 1 critical",
        "- again (warning): Worse.",
        "- brief (critical, now over): S.",
        "Recovered on brief: S.",
    ]


@given(st.text(st.characters(categories=["Cc", "Cf", "Zl", "Zp", "Lu"])))
def test_no_name_brings_a_control_or_a_bidi_character_into_a_message(name):
    [text] = digest([event("alarm", name)], Links(PAGE))
    assert text.replace("\u200c", "").replace("\u200d", "").isprintable()
    assert not {unicodedata.bidirectional(c) for c in text} & {"RLO", "LRO", "RLI", "RLE", "PDF"}


def test_a_name_in_any_script_stays_as_it_is():
    name = "\u0635\u0641\u200c\u0647\u0627/\u8ba2\u5355/m\u00fcll"
    assert plain(name) == name


@pytest.mark.parametrize("form", ["event", "text", "discord"])
def test_a_webhook_spells_out_what_would_hide_or_reorder_its_text(form):
    with Server() as server, Served(receivers=(hook(server, format=form),)) as daemon:
        daemon.announce(event("alarm", "a\x1b[2J\u202eb\x00"))
    [post] = server.accepted
    assert post.get("text", post.get("content")) == r"Alarm on a\x1b[2J\u202eb\x00: S."
