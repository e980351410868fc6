"""Polling sources against small servers. tests/integration has them against Prometheus itself."""

import random

import pytest
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from queuewatch.stream.daemon.setup.plan import Limits, Query, Scrape, Url
from queuewatch.stream.daemon.sources.prometheus import _SELECTOR
from queuewatch.stream.daemon.sources.scrape import read_metrics
from tests.daemons import Inside, Server, until

PAGE = b"""# TYPE depth gauge
depth{queue="a"} 3
depth{queue="b"} +Inf
depth_max{queue="a"} 9 1790000000500
this line is never parsed {
"""


def scrape(server, metrics=("depth",), **details):
    return (Scrape(url=Url(server.url), name="s", metrics=metrics, every=0.05, **details),)


def test_awkward_labels_survive_a_real_exporter():
    registry, label = CollectorRegistry(), 'a,b="c"} \\ \n é'
    Gauge("depth", "", ["queue"], registry=registry).labels(label).set(-1e9)
    assert read_metrics(generate_latest(registry), ["dep*"], "q/{queue}") == (
        [(f"q/{label}", None, -1e9)],
        0,
    )


def test_patterns_choose_by_metric_or_by_series_and_times_are_milliseconds():
    readings, _ = read_metrics(PAGE, ['depth{*queue="a"*}', "*_max"], None)
    assert readings == [('depth{queue="a"}', None, 3), ('depth_max{queue="a"}', 1790000000.5, 9)]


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
        readings, bad = read_metrics(bytes(page), ["*"], None)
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
        ({}, PAGE * 100, "limits.response_size"),
    ],
    ids=["none", "clash", "garbled", "large"],
)
def test_a_scrape_that_yields_nothing_says_why(details, page, problem):
    with (
        Server(lambda _: (200, page)) as server,
        Inside(pulls=scrape(server, **details), limits=Limits(response_size=1_000)) as daemon,
    ):
        until(lambda: problem in daemon.part("s").problem)
    assert daemon.view.samples == 0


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
        ("sum(a)", False),
        ("a offset 5m", False),
    ],
)
def test_only_a_plain_selector_is_read_raw(query, plain):
    assert bool(_SELECTOR.fullmatch(query)) == plain
