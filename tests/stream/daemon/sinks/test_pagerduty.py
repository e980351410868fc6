"""Pages, as a mock of PagerDuty counts them."""

from dataclasses import replace

import pytest

from queuewatch.config import Flags, load_plan
from queuewatch.stream.daemon.setup.plan import Url
from queuewatch.stream.daemon.sinks import pagerduty
from tests.daemons import until
from tests.on_call import START, Served, event
from tests.pagerduty import KEY, PagerDuty


@pytest.fixture
def pager():
    with PagerDuty() as server:
        yield server


def tell(daemon, *events):
    for one in events:
        daemon.announce(one)
        daemon.settle()


def pages(pager):
    """For each page, its first source and whether it is open."""
    return [(page.triggers[0]["source"], page.open) for page in pager.pages]


def test_an_incident_is_one_page_that_escalates_and_is_resolved_after_a_restart(pager, tmp_path):
    plan = {"state": tmp_path, "receivers": (pager.table(),), "public_url": "https://qw.example"}
    pager.answer = lambda _: (503, b"")
    with Served(**plan) as daemon:
        daemon.announce(*(event("alarm", "q", it) for it in ("info", "warning", "critical")))
        daemon.announce(event("recovered"), event("alarm", "q", "warning", incident="next"))
    pager.answer = pager.enqueue
    with Served(**plan) as daemon:
        until(lambda: len(pager.pages) == 2 and not pager.pages[1].open)  # It has no such stream.
    first = pager.pages[0]
    assert [one["severity"] for one in first.triggers] == ["warning", "critical"]
    assert first.triggers[0]["summary"] == "q: S."
    assert first.triggers[0]["links"][0]["href"] == "https://qw.example/#stream=q"
    assert not first.open


@pytest.mark.parametrize("victim_first", [False, True])
def test_a_culprit_and_its_victims_are_one_page_until_the_last_has_recovered(pager, victim_first):
    alarms = [event("alarm", "enrich", "critical"), event("alarm", "bill", because="enrich")]
    with Served(receivers=(pager.table(),)) as daemon:
        tell(daemon, *alarms[:: -1 if victim_first else 1], event("alarm", "mail", "critical"))
        tell(daemon, event("alarm", "ship", "critical", because="enrich", time=START + 1_800))
        tell(daemon, event("recovered", "enrich"), event("recovered", "bill"))
        assert pages(pager) == [("enrich", True), ("mail", True)]
        tell(daemon, event("recovered", "ship"))
        assert pages(pager) == [("enrich", False), ("mail", True)]
    assert pager.pages[0].triggers[-1]["summary"] == "enrich: S."


def test_a_victim_pages_anew_for_a_fault_of_its_own(pager):
    with Served(receivers=(pager.table(),)) as daemon:
        tell(daemon, event("alarm", "enrich"), event("alarm", "bill", because="enrich"))
        tell(daemon, event("alarm", "bill", cause="consumers_stopped"))
        tell(daemon, event("recovered", "enrich"))
        assert pages(pager) == [("enrich", False), ("bill", True)]


def test_a_page_is_resolved_when_its_stream_turns_out_to_be_a_victim(pager):
    with Served(receivers=(pager.table(),)) as daemon:
        tell(daemon, event("alarm", "bill"), event("alarm", "bill", "critical", because="enrich"))
        assert pages(pager) == [("bill", False), ("enrich", True)]


def test_200_partitions_take_two_calls(pager):
    names = [f"kafka/bill/orders/{number}" for number in range(200)]
    with Served(receivers=(pager.table(),)) as daemon:
        daemon.announce(*(event("alarm", name, "critical") for name in names))
        daemon.announce(*(event("recovered", name) for name in names))
        daemon.settle()
    assert pager.actions == ["trigger", "resolve"]


def test_long_names_keep_to_the_limits_and_apart(pager):
    with Served(receivers=(pager.table(),)) as daemon:
        tell(daemon, *(event("alarm", "订\x1b" * 250 + end, summary="S" * 900) for end in "ab"))
    assert len(pager.pages) == 2


def test_many_faults_keep_to_the_rate(monkeypatch):
    monkeypatch.setattr(pagerduty, "_CALLS", 3)
    monkeypatch.setattr(pagerduty, "_PERIOD", 0.3)
    with PagerDuty(calls=4, period=0.3) as pager, Served(receivers=(pager.table(),)) as daemon:
        daemon.announce(*(event("alarm", name) for name in "abcdefg"))
        until(lambda: len(pager.pages) == 7)


def test_a_refusal_never_shows_the_key(pager):
    pager.answer = lambda _: (400, f"Invalid routing key {KEY}".encode())
    with Served(receivers=(pager.table(),)) as daemon:
        daemon.announce(event("alarm"))
        problem = until(lambda: daemon.part("pager").problem)
    assert problem == "HTTP status 400: Invalid routing key ***"


def test_a_reload_that_leaves_a_stream_out_still_resolves_its_page(pager):
    with Served(receivers=(pager.table(),)) as daemon:
        tell(daemon, event("alarm"))
        narrower = pager.table(match=("other",), min_severity="critical")
        daemon.call(daemon.daemon.reload, replace(daemon.daemon.plan, receivers=(narrower,)))
        tell(daemon, event("recovered"))
    assert pages(pager) == [("q", False)]


@pytest.mark.parametrize(("option", "host"), [("", "events"), ("?region=eu", "events.eu")])
def test_an_apprise_url_gets_the_sink_that_can_resolve(tmp_path, monkeypatch, option, host):
    """The plan is only read: nothing is sent."""
    monkeypatch.setenv("PAGER", f"pagerduty://{KEY}@apikey{option}")
    (tmp_path / "q.toml").write_text('[[apprise]]\nurl = { env = "PAGER" }\nmatch = ["a*"]')
    [spec] = load_plan(tmp_path / "q.toml", Flags()).receivers
    assert (spec.routing_key.reveal(), spec.match) == (KEY, ("a*",))
    assert spec.url == Url(f"https://{host}.pagerduty.com")
