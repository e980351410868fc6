import asyncio
import re
import threading
from urllib.parse import urlencode

import aiohttp
import numpy as np
import pytest

from queuewatch import Engine, Event, Settings
from queuewatch.stream.views import GAUGES, STATES, Overview
from queuewatch.web import routes
from queuewatch.web.listing import SLICE
from queuewatch.web.server import serve
from tests.outages import RESTARTS, STOPS, outage


def set_fleet(view, size):
    """Give the engine an overview with streams in every state, and return them as tuples."""
    random = np.random.default_rng(1)
    overview = Overview(
        names=[f"{('Orders', 'mail')[i % 2]}.{i}" for i in range(size)],
        state=random.integers(len(STATES), size=size),
        progress=np.ones(size),
        score=random.random(size),
        last_time=np.full(size, np.nan),
        last_value=np.arange(size, dtype=float),
        heard=np.zeros(size),
        severity=np.full(size, -1),
        gauges={name: np.full(size, np.nan) for name in ("usual", "consumers", *GAUGES)},
    )
    view.engine.overview = lambda: overview
    return list(zip(overview.state, -overview.score, overview.names, strict=True))


def event(stream, time, kind="alarm"):
    return Event(type=kind, id=f"{stream}{time}", stream=stream, time=time, summary="It changed.")


def test_readiness_follows_the_daemon_and_health_does_not(view, get, monkeypatch):
    monkeypatch.setattr(routes, "PATIENCE", 0)
    assert get("/readyz").status == 200
    view.not_ready, view.engine = "loading the state", None
    for path in ("/readyz", "/api/streams", "/api/events", "/page/stream?name=a"):
        assert (get(path).status, get(path).text) == (503, "loading the state\n")
    assert get("/page/overview").json()["not_ready"] == "loading the state"
    assert "queuewatch_ready 0" in get("/metrics").text
    assert get("/healthz").status == get("/").status == 200


def test_the_api_waits_for_a_daemon_that_is_starting(view, get):
    view.not_ready = "starting"
    threading.Timer(0.3, setattr, (view, "not_ready", None)).start()
    assert get("/api/events").json() == []


def test_no_streams_is_an_empty_list(get):
    assert get("/api/streams").json() == get("/api/streams?search=a").json() == []


def test_all_streams_are_listed_worst_first(view, get):
    fleet = set_fleet(view, 2 * SLICE + 7)
    listed = get("/api/streams").json()
    assert [(s["state"], s["name"]) for s in listed] == [
        (STATES[state], name) for state, _, name in sorted(fleet)
    ]
    assert listed[0]["last_time"] is None


def test_incidents_go_by_severity_and_then_by_how_many_times_usual_the_queue_is(view, get):
    set_fleet(view, 4)
    overview = view.engine.overview()
    overview.state[:], overview.severity[:] = STATES.index("alarm"), [1, 2, 2, 0]
    overview.last_value[:], overview.gauges["usual"][:] = [900, 5_000, 940, 990], [1, 1_000, 0, 1]
    overview.gauges["wait"][2] = 360
    listed = get("/api/streams").json()
    assert [stream["name"][-1] for stream in listed] == ["2", "1", "0", "3"]
    assert [stream["severity"] for stream in listed] == ["critical", "critical", "warning", "info"]
    assert {name: listed[0][name] for name in GAUGES} == {**dict.fromkeys(GAUGES), "wait": 360}


def test_streams_are_searched_filtered_and_paged(view, get):
    wanted = [
        name
        for state, _, name in sorted(set_fleet(view, 2 * SLICE + 7))
        if name.startswith("Orders") and "7" in name and STATES[state] in ("alarm", "ok")
    ]
    answer = get("/api/streams?search=7+oRDers&state=alarm,ok&offset=3&limit=5")
    assert [stream["name"] for stream in answer.json()] == wanted[3:8]
    assert int(answer.headers["X-Total-Count"]) == len(wanted)


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("CAFE", [0]),
        ("café 1", [0]),
        ("k*/1", [0]),
        ("a/?1 x", [1]),
        ("[2]", [2]),
        ("*", [0, 1, 2]),
    ],
)
def test_a_search_takes_patterns_and_ignores_accents(view, get, search, found):
    names = ["kafka/Café/1", "x/kafka/21", "q[2]"]
    for name in names:
        view.engine.open(name)
    listed = get(f"/api/streams?{urlencode({'search': search})}").json()
    assert sorted(names.index(stream["name"]) for stream in listed) == found


def test_events_are_listed_as_they_are_published(view, get):
    view.events.extend(event("q", float(time)) for time in range(SLICE + 5))
    assert [Event(**fields) for fields in get("/api/events").json()] == list(view.events)


@pytest.mark.parametrize(
    ("query", "times"),
    [
        ("stream=q1", [1, 3, 4]),
        ("type=stale&type=stuck", [3]),
        ("since=3", [3, 4]),
        ("stream=q1&type=alarm&limit=1", [4]),
        ("limit=0", []),
        ("limit=99", [1, 2, 3, 4]),
    ],
)
def test_events_are_filtered(view, get, query, times):
    view.events.extend([event("q1", 1), event("q10", 2), event("q1", 3, "stale"), event("q1", 4)])
    assert [fields["time"] for fields in get(f"/api/events?{query}").json()] == times


@pytest.mark.parametrize(
    "path",
    [
        "/api/streams?limit=-1",
        "/api/streams?limit=%C2%B2",
        "/api/streams?offset=" + "9" * 5000,
        "/api/streams?state=broken",
        "/api/events?since=nan",
        "/api/events?since=yesterday",
        "/api/events?type=page",
        "/metrics?state=all",
    ],
    ids=lambda path: path[:30],
)
def test_a_bad_parameter_is_named(get, path):
    answer = get(path)
    assert answer.status == 400
    assert answer.text.startswith(re.search(r"\?(\w+)", path)[1])


@pytest.mark.parametrize("name", ["a/../b?c=d&e#f +%2F", "<b>ü</b>", "ü" * 512])
def test_any_name_leads_to_its_stream(view, get, name):
    view.engine.feed(name, np.arange(50.0), np.arange(50.0) % 7)
    view.events.extend([event(name, 9), event("other", 10)])
    stream = get(f"/page/stream?{urlencode({'name': name})}").json()
    assert stream["status"]["name"] == name
    assert stream["feed"]["value"][-8:] == [0, 1, 2, 3, 4, 5, 6, 0]
    assert [fields["time"] for fields in stream["events"]] == [9]


def test_asking_for_an_unknown_stream_does_not_open_it(view, get):
    assert get("/page/stream?name=gone").status == 404
    assert len(view.engine) == 0


def test_the_page_needs_only_its_own_files_and_no_others_are_served(get):
    wanted = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', get("/").text)
    assert "page/files/plotly.min.js" in wanted
    assert {get(f"/{path}").status for path in wanted} == {200}
    assert get("/page/files/..%2Fserver.py").status == get("/page/files/report.js").status == 404


def test_only_reading_is_allowed(get):
    assert get("/api/events", method="POST").status == 405
    assert get("/metrics", method="HEAD").status == 200


@pytest.mark.parametrize("path", ["/metrics", "/api/streams"])
def test_the_event_loop_turns_between_slices_of_a_long_answer(view, path):
    """Counted in names read between two turns, which does not depend on the machine's load."""
    set_fleet(view, 10 * SLICE)
    reads = [0]

    class Names(list):
        def __getitem__(self, index):
            reads[-1] += 1
            return super().__getitem__(index)

    overview = view.engine.overview()
    object.__setattr__(overview, "names", Names(overview.names))

    async def fetch():
        async with (
            serve(view, "127.0.0.1", 0) as (host, port),
            aiohttp.request("GET", f"http://{host}:{port}{path}?search=.") as response,
        ):
            await response.read()

    async def count_turns():
        fetching = asyncio.create_task(fetch())
        while not fetching.done():
            reads.append(0)
            await asyncio.sleep(0)
        await fetching

    asyncio.run(count_turns())
    assert sum(reads) >= 20 * SLICE
    assert max(reads) <= SLICE


def test_a_real_outage_has_its_figures_in_the_list_and_in_the_metrics(view, get):
    """Fifty jobs a second pile up for an hour, and are then worked off at 150."""

    def figures(until):
        times, values, flows = outage(until)
        view.engine.feed("q", times, values, **flows)
        [entry] = get("/api/streams").json()
        lines = (
            line.split() for line in get("/metrics").text.splitlines() if '{stream="q"}' in line
        )
        series = {name.partition("{")[0].removesuffix("_seconds"): float(v) for name, v in lines}
        known = {f"queuewatch_stream_{key}": entry[key] for key in GAUGES if entry[key] is not None}
        assert {name: series[name] for name in known} == pytest.approx(known, rel=1e-3)
        assert entry["severity"] == "critical"
        assert 'severity="critical"} 1' in get("/metrics").text
        return {key: entry[key] for key in GAUGES if entry[key] is not None}

    view.engine = Engine(Settings(max_length=300_000))
    stopped = {"growth": 50, "wait": 600, "limit_in": 5_400, "completion_rate": 0}
    draining = {"growth": -100, "wait": 1_800, "drained_in": 900, "completion_rate": 150}
    for until, wanted in ((STOPS + 600, stopped), (RESTARTS + 900, draining)):
        assert figures(until) == pytest.approx(wanted | {"arrival_rate": 50}, rel=0.05)
