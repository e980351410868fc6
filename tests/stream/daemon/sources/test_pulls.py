"""Polling sources against small servers. tests/integration has them against Prometheus itself."""

import random

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.openmetrics import exposition as openmetrics

from queuewatch.config import Flags, load_plan
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.plan import Limits, Query, Scrape, Url
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sources.exposition import read_metrics
from queuewatch.stream.daemon.sources.promql import is_selector
from queuewatch.stream.daemon.sources.series import stream_name
from queuewatch.stream.engine import Engine
from queuewatch.stream.settings import Settings
from tests.daemons import Inside, Server, until
from tests.flows import Witness, as_table, flowing

PAGE = b"""# TYPE depth gauge
depth{queue="a"} 3
depth{queue="b"} +Inf
depth_max{queue="a"} 9 1790000000500
this line is never parsed {
"""


def scrape(server, metrics=("depth",), every=0.05, **details):
    return (Scrape(url=Url(server.url), name="s", metrics=metrics, every=every, **details),)


def named(page, patterns, template=None):
    readings, unreadable = read_metrics(page, patterns)
    assert not unreadable
    return [(stream_name(each.labels, template), *each[1:]) for each in readings]


@given(
    st.text(st.characters(codec="utf-8")),
    st.sampled_from([generate_latest, openmetrics.generate_latest]),
)
@example('a,b="c"} \\ \n # é', generate_latest)
def test_any_label_survives_a_real_exporter(label, write):
    registry = CollectorRegistry()
    Gauge("depth", "", ["queue"], registry=registry).labels(label).set(-1e9)
    assert named(write(registry), ["dep*"], "q/{queue}") == [(f"q/{label}", None, -1e9)]


def test_patterns_choose_by_metric_or_by_series_and_times_are_milliseconds():
    readings = named(PAGE, ['depth{*queue="a"*}', "*_max"])
    assert readings == [('depth{queue="a"}', None, 3), ('depth_max{queue="a"}', 1790000000.5, 9)]


@pytest.mark.parametrize(
    ("line", "time"),
    [
        (b'{"my.depth","k8s.queue"="a"} 3', None),
        (b'{ "k8s.queue" = "a", "my.depth", } 3 1790000000500', 1790000000.5),
        (b'my.depth{k8s.queue="a"} 3 1790000000.5\r', 1790000000.5),
        (b'my.depth{"k8s.queue"="a"} 3 # {trace="1"} 4 1790000000', None),
    ],
)
def test_dotted_names_times_in_seconds_and_exemplars_are_read(line, time):
    page = line + b'\n{"other.metric"} 1\n# EOF\n'
    assert named(page, ["my.depth"], "{__name__}/{k8s.queue}") == [("my.depth/a", time, 3)]


def test_further_metrics_are_flows_and_a_repeated_stamp_is_one_sample(monkeypatch):
    witness, (times, values, flows) = Witness(monkeypatch), flowing(length=150, stop=(100, 150))
    settings, pages = Settings(max_length=50, stale_after=3_600), []
    for at, (time, length, arrived, completed) in enumerate(as_table(times, values, flows)[:, :4]):
        lines = [
            f'q_depth{{queue="a",group="g"}} {length} {time}',
            f'q_in{{queue="a",part="0"}} {arrived - at}\nq_in{{queue="a",part="1"}} {at}',
            f'q_in{{queue="b",part="0"}} 7\nq_out{{queue="a",group="g"}} {completed}',
            'q_workers{group="g"} 4\nq_age{name="unrelated"} 9',
        ]
        pages += ["\n".join(lines).encode()] * (1 + (at % 50 == 0))
    roles = {"arrived": "q_in", "completed": "q_out", "consumers": "q_workers", "age": "q_age"}
    with Server(lambda _: (200, pages.pop(0) if pages else b"")) as server:
        spec = Scrape(
            url=Url(server.url), name="s", metrics=("q_*",), stream="q", every=0.002, flows=roles
        )
        with Inside(pulls=(spec,), rules=Rules(settings)) as daemon:
            until(lambda: daemon.view.samples == len(times))
    assert_array_equal(witness.table(daemon.view.engine, "q"), as_table(times, values, flows))
    assert list(daemon.view.events) == Engine(settings).feed("q", times, values, **flows)


def test_an_unknown_role_is_refused_with_the_known_ones(tmp_path):
    table = '[[scrape]]\nurl = "http://127.0.0.1:1"\nmetrics = ["a"]\nflows = { acked = "b" }'
    (tmp_path / "q.toml").write_text(table)
    with pytest.raises(InputError, match=r"scrape\[0\]: 'acked' is not a flow: the roles are arr"):
        load_plan(tmp_path / "q.toml", Flags())


def test_a_scraped_series_with_a_new_pod_carries_on_its_stream():
    pages = [b'depth{pod="%d"} %d' % (turn // 10, turn) for turn in range(30)]
    with (
        Server(lambda _: (200, pages.pop(0) if pages[1:] else pages[0])) as server,
        Inside(pulls=scrape(server, every=0.02)) as daemon,
    ):
        until(lambda: (status := daemon.status('depth{pod="0"}')) and status.last_value == 29)
    assert len(daemon.view.engine) == 1


def test_mangled_pages_give_readings_or_are_counted():
    rng, unreadable = random.Random(1), 0
    pieces = [
        b"",
        b"{",
        b"}",
        b'"',
        b"\\",
        b",",
        b"=",
        b" ",
        b"\xff",
        b"#",
        b"9" * 400,
        b"\r",
        b"\0",
    ]
    for _ in range(3_000):
        page = bytearray(PAGE[:-28])
        for _ in range(3):
            at = rng.randrange(len(page))
            page[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        readings, bad = read_metrics(bytes(page), ["*"])
        assert all(isinstance(reading.value, float) for reading in readings)
        unreadable += bad
    assert unreadable > 1_000


def test_scraping_lands_on_a_grid_and_outlives_an_outage():
    with (
        Server(lambda _: (503, b"")) as server,
        Inside(pulls=scrape(server, stream="{queue}")) as daemon,
    ):
        until(lambda: daemon.part("s").problem == "HTTP status 503")
        server.answer = lambda _: (200, PAGE)
        until(
            lambda: (status := daemon.status("a")) and status.samples > 40 and daemon.part("s").up
        )
        status = daemon.status("a")
    assert status.last_value == 3
    assert status.last_time / 0.05 == pytest.approx(round(status.last_time / 0.05), abs=1e-3)
    assert not +daemon.view.rejected


@pytest.mark.parametrize(
    ("details", "page", "problem"),
    [
        ({"metrics": ("absent",)}, PAGE, "no series matches"),
        ({"stream": "same"}, PAGE, "several series would be named 'same'"),
        ({}, b"depth{ 1", "not in the Prometheus text format"),
        ({}, b"depth NaN", "has a finite value"),
        ({}, PAGE * 100, "limits.response_size"),
    ],
    ids=["none", "clash", "garbled", "nan", "large"],
)
def test_a_scrape_that_yields_nothing_says_why(details, page, problem):
    with (
        Server(lambda _: (200, page)) as server,
        Inside(pulls=scrape(server, **details), limits=Limits(response_size=1_000)) as daemon,
    ):
        until(lambda: problem in daemon.part("s").problem)
    assert daemon.view.samples == 0 or page.endswith(b"NaN")


def test_a_server_that_is_not_prometheus_is_named_as_such():
    with (
        Server(lambda _: (200, b"<html>")) as server,
        Inside(pulls=(Query(url=Url(server.url), name="p", query="up"),)) as daemon,
    ):
        until(lambda: "not that of a Prometheus server" in daemon.part("p").problem)


@pytest.mark.parametrize(
    ("query", "plain"),
    [
        ("up", True),
        ('job:depth {a="}", b=~\'x"\'}', True),
        ('{__name__="a"}', True),
        ('a{x="1"} + b{x="2"}', False),
        ('{"my.depth", "a.b"="c"}', True),
        ("my.depth", True),
        ("sum(a)", False),
        ("a offset 5m", False),
    ],
)
def test_only_a_plain_selector_is_read_raw(query, plain):
    assert is_selector(query) == plain
