"""A Prometheus source against a stand-in. tests/integration has it against real servers."""

import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from queuewatch.stream.daemon.setup.plan import Query, Url
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sources import prometheus
from queuewatch.stream.engine import Engine
from queuewatch.stream.settings import Settings
from tests.daemons import SETTINGS, Inside, expected, feed, until
from tests.flows import Witness, as_table, flowing
from tests.prometheus import FakePrometheus, matrix

START = 1_700_000_000.0
TIMES = START + np.arange(3_000.0)
VALUES = 100 + TIMES % 7
DUPLICATES = 422, b'{"status": "error", "error": "found duplicate series for the match group"}'


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(prometheus, "_LONGEST_PAUSE", 0.005)


@pytest.fixture
def fed(monkeypatch):
    """The rows that a daemon's stream has been given."""
    witness = Witness(monkeypatch)
    return lambda daemon, name="q": witness.table(daemon.view.engine, name)


def watching(server, query="depth", plan=None, **details):
    details = {"stream": "q", "delay": 0, "backfill": 20_000, **details}
    return Inside(
        pulls=(Query(url=Url(server.url), name="p", query=query, **details),), **plan or {}
    )


def problem(daemon, text):
    return until(lambda: text in (daemon.part("p").problem or ""))


@pytest.mark.parametrize("completed", ["acked", "sum(acked)"])
def test_further_queries_give_the_flows_of_the_same_moments(fed, completed):
    times, values, flows = flowing()
    if "sum" in completed:  # An expression fills gaps.
        flows = {"completed": flows["completed"]}
    queries = {role: role for role in flows} | {"completed": completed}
    with FakePrometheus(times[4_000]) as server:
        server.add("depth", times, values, queue="a")
        server.add("acked", times, flows["completed"], queue="a")
        for role in flows.keys() - {"completed"}:
            server.add(role, times, flows[role] - 1, queue="a", part="0")
            server.add(role, times, np.ones(len(times)), queue="a", part="1")
            server.add(role, times, values, queue="b", part="0")
        with watching(
            server, "sum(depth)" if "sum" in completed else "depth", flows=queries
        ) as daemon:
            server.advance(times[4_000], times[4_001], times[4_510], times[-1])
    assert_array_equal(fed(daemon), as_table(times, values, flows))
    assert list(daemon.view.events) == Engine(SETTINGS).feed("q", times, values, **flows) != []


def test_a_flow_that_fails_is_named_and_the_lengths_go_on(fed):
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES, VALUES)
        server.fault = lambda metric, *_: metric == "acked" and DUPLICATES
        with watching(server, flows={"completed": "acked"}) as daemon:
            server.advance(TIMES[100])
            problem(daemon, "without `flows.completed`: the query failed: found duplicate")
    assert_array_equal(fed(daemon), as_table(TIMES[:101], VALUES[:101], {}))


def test_a_job_that_is_scraped_slowly_stays_in_a_sum(fed):
    with FakePrometheus(TIMES[-1]) as server:
        server.add("depth", TIMES, np.full(3_000, 100.0), job="quick")
        server.add("depth", TIMES[::60], np.full(50, 1_000.0), job="slow")
        with watching(server, "sum(depth)") as daemon:
            until(lambda: daemon.part("p").up)
    assert fed(daemon)[:, 1].tolist() == [1_100] * 3_000


@pytest.mark.parametrize(
    "answer",
    [
        DUPLICATES,
        matrix([({}, TIMES[1_000:1_060], VALUES[:60] / 2)], warnings=["a store is down"]),
        matrix([({}, TIMES[1_000:1_060], VALUES[:60] / 2)], isPartial=True),
    ],
    ids=["422", "warnings", "isPartial"],
)
def test_a_bad_minute_of_history_is_missing_and_the_rest_is_read(fed, caplog, answer):
    with FakePrometheus(TIMES[-1]) as server:
        server.add("depth", TIMES, VALUES)
        server.fault = lambda _, start, end: start < TIMES[1_060] and end >= TIMES[1_000] and answer
        with watching(server, "sum(depth)", backfill=3_000) as daemon:
            until(lambda: daemon.part("p").up)
    missing = set(TIMES) - set(fed(daemon)[:, 0])
    assert set(TIMES[1_000:1_060]) <= missing <= set(TIMES[1_000:1_068])
    assert fed(daemon)[:, 1].min() == 100
    assert sum("Some history is left out" in message for message in caplog.messages) == 1


def test_partial_answers_fail_the_source_and_are_read_again_once_they_are_whole(fed):
    half = matrix([({}, TIMES[101:111], VALUES[:10] / 2)], warnings=["a store is down"])
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES, VALUES)
        with watching(server, "sum(depth)") as daemon:
            server.advance(TIMES[100])
            server.fault = lambda *_: half
            server.advance(TIMES[110])
            problem(daemon, "the answer is partial, and is not used: a store is down")
            server.fault = lambda *_: None
            server.advance(TIMES[120])
    assert_array_equal(fed(daemon)[:, 1], VALUES[:121])


def test_a_remark_on_the_expression_is_only_logged(caplog):
    answer = matrix([({}, TIMES[:9], VALUES[:9])], warnings=["PromQL info: might not be a counter"])
    with FakePrometheus(TIMES[8]) as server:
        server.fault = lambda _, start, end: end == TIMES[8] and answer
        with watching(server, "sum(depth)", backfill=9) as daemon:
            until(lambda: daemon.view.samples == 9 and daemon.part("p").up)
    assert "The server remarks: PromQL info: might not be a counter" in caplog.messages


@pytest.mark.parametrize("slow", [lambda: (503, b"query timed out"), lambda: time.sleep(0.4)])
def test_a_page_that_times_out_is_asked_for_in_smaller_ones(fed, slow):
    with FakePrometheus(TIMES[-1]) as server:
        server.add("depth", TIMES, VALUES)
        server.fault = lambda _, start, end: end - start > 2_000 and slow()
        with watching(server, backfill=3_000, timeout=0.3) as daemon:
            until(lambda: daemon.part("p").up)
    assert_array_equal(fed(daemon)[:, 1], VALUES)


@pytest.mark.parametrize("query", ["depth", "sum(depth)"])
@pytest.mark.parametrize("backfill", [0, 20_000])
def test_samples_that_are_stamped_ten_minutes_back_are_read(fed, backfill, query):
    times, values = TIMES[::60], np.arange(50.0)
    with FakePrometheus(TIMES[1_200], scrape_interval="1m") as server:
        server.add("depth", times, values, late=600)
        with watching(server, query, backfill=backfill) as daemon:
            server.advance(*TIMES[1_200::60])
            assert daemon.part("p").up
    read = fed(daemon)[:, 1].tolist()
    assert read[-25:] == values[15:40].tolist()
    assert daemon.view.engine.status("q").late == 0
    if query == "depth":
        assert read == values[0 if backfill else 11 : 40].tolist()


def test_a_late_series_among_punctual_ones_is_read_and_punctual_ones_are_seldom_read_twice(fed):
    with FakePrometheus(TIMES[0]) as server:
        server.add("depth", TIMES, VALUES, queue="punctual")
        server.add("depth", TIMES[1_200:], VALUES[1_200:], late=600, queue="late")
        with watching(server, stream="{queue}", backfill=0) as daemon:
            server.advance(*TIMES[:900:30])
            server.ranges.clear()
            server.advance(*TIMES[900:1_500:30])
            assert sum(end - start for start, end in server.ranges) <= 600 + 2 * 1_200
            server.advance(*TIMES[1_500::100])
    assert_array_equal(fed(daemon, "late")[:, 0], TIMES[1_200:2_301])
    assert_array_equal(fed(daemon, "punctual")[:, 0], TIMES[1:2_901])


def test_a_query_that_matches_nothing_or_nothing_new_says_so(monkeypatch):
    monkeypatch.setattr(prometheus, "_OVERDUE", 0.3)
    with FakePrometheus(TIMES[0]) as server, watching(server) as daemon:
        problem(daemon, "the query matches no series")
        server.advance(TIMES[20])
        server.add("depth", TIMES[:10], VALUES[:10])
        until(lambda: daemon.part("p").last_success)
        problem(daemon, "no series that has new samples")


def test_a_server_that_asks_for_rest_gets_it():
    with FakePrometheus(TIMES[0]) as server:
        server.answer = lambda _: (429, b"slow down", ("Retry-After", "3600"))
        with watching(server) as daemon:
            problem(daemon, "HTTP status 429: slow down")
            time.sleep(0.1)
    assert len(server.requests) == 1


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("overlap", [0, 40])
@pytest.mark.parametrize("stream", [None, "{queue}"])
def test_a_new_pod_carries_on_the_stream_and_its_incident(tmp_path, stream, overlap, restart):
    times, values = feed()
    name = "a" if stream else 'depth{instance="one",pod="p1",queue="a"}'
    wanted = expected(name, times, values)
    change = int(wanted[0].time - START) + 50
    with FakePrometheus(times[change - 5]) as server:
        old, new = slice(change + overlap), slice(change, None)
        server.add("depth", times[old], values[old], queue="a", pod="p1", instance="one")
        server.add("depth", times[new], values[new], queue="a", pod="p2", instance="two")
        steps = [*times[change : change + 6], *times[change + 20 : change + 61 : 20]]
        for part in (steps[:3], steps[3:]) if restart else (steps,):
            with watching(server, plan={"state": tmp_path}, stream=stream) as daemon:
                server.advance(server.now, *part)
        with watching(server, plan={"state": tmp_path}, stream=stream) as daemon:
            server.advance(times[change + 100], times[-1])
            assert daemon.part("p").up
    assert list(daemon.view.engine.rows) == [name]
    assert daemon.view.engine.status(name).samples == len(times)
    assert list(daemon.view.events) == wanted


def test_history_is_joined_across_pods_under_one_name(fed):
    with FakePrometheus(TIMES[-1]) as server:
        for pod, part in enumerate([slice(2_000, None), slice(1_010), slice(1_000, 2_000)]):
            server.add("depth", TIMES[part], VALUES[part], pod=str(pod))
        with watching(server) as daemon:
            until(lambda: daemon.part("p").up)
    assert_array_equal(fed(daemon)[:, 0], TIMES)


def test_replicas_and_other_queues_inherit_nothing(fed):
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES[:200], VALUES[:200], pod="dies")
        server.add("depth", TIMES, VALUES, pod="replica")
        server.add("depth", TIMES[200:], VALUES[200:], pod="other", queue="b")
        with watching(server, stream=None) as daemon:
            server.advance(*TIMES[100:400:50])
    counts = [len(fed(daemon, name)) for name in daemon.view.engine.rows]
    assert counts == [200, 351, 151]


def test_a_series_that_comes_back_gets_its_stream_back(fed):
    away = np.r_[:200, 230:3_000]
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES[away], np.zeros(len(away)), pod="old")
        server.add("depth", TIMES[190:], np.ones(2_810), pod="new")
        with watching(server, stream=None) as daemon:
            server.advance(*TIMES[100:301:20])
    last = {name: fed(daemon, name)[-1, :2].tolist() for name in daemon.view.engine.rows}
    assert last == {'depth{pod="old"}': [TIMES[300], 0], 'depth{pod="new"}': [TIMES[300], 1]}


def test_a_second_queue_under_one_name_is_never_mixed_in(fed):
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES[::10], np.zeros(300), queue="a")
        server.add("depth", TIMES[105::10], np.ones(290), queue="b")
        with watching(server) as daemon:
            server.advance(*TIMES[100:141:5])
            problem(daemon, "several series would be named 'q'")
    assert fed(daemon)[:, 1].tolist() == [0] * 15


@pytest.mark.parametrize("others_go_on", [True, False])
def test_a_series_that_is_gone_from_a_working_source_has_its_alerts_closed(
    monkeypatch, others_go_on
):
    monkeypatch.setattr(prometheus, "_OVERDUE", 5 if others_go_on else 0)
    times, values = feed()
    end = 6_000  # The load has been high for long enough to have an incident that lasts.
    rules = Rules(SETTINGS, (("quiet", Settings(interval=1, stale_after=0.5)),))
    with FakePrometheus(times[end]) as server:
        server.add("depth", times[:end], values[:end], queue="troubled")
        server.add("depth", times[end - 2 : end], np.ones(2), queue="quiet")
        server.add(
            "depth",
            times[: None if others_go_on else end],
            times[: None if others_go_on else end] % 7,
            queue="other",
        )
        with watching(server, plan={"rules": rules}, stream="{queue}") as daemon:
            incidents = daemon.daemon._dispatcher.incidents.open
            until(lambda: set(incidents) == {("troubled", "alarm"), ("quiet", "stale")})
            server.advance(times[end + 30])
            assert len(incidents) == 2
            server.advance(times[end + 50], times[end + 100])
    if others_go_on:
        assert not incidents
        assert {(e.stream, e.type) for e in list(daemon.view.events)[-2:]} == {
            ("troubled", "settled"),
            ("quiet", "resumed"),
        }
        assert set(daemon.view.engine.rows) == {"quiet", "other"}
    else:
        assert len(incidents) == 2


@pytest.mark.parametrize("failures", range(1, 7))
def test_a_server_that_recovers_between_any_two_requests_loses_no_sample(fed, failures):
    half = matrix([({}, TIMES[101:111], VALUES[:10] / 2)], warnings=["a store is down"])
    answers = iter([half] * failures)
    with FakePrometheus(TIMES[100]) as server:
        server.add("depth", TIMES, VALUES)
        with watching(server, "sum(depth)") as daemon:
            server.advance(TIMES[100])
            server.fault = lambda *_: next(answers, None)
            server.advance(TIMES[110], TIMES[120])
            until(lambda: fed(daemon)[-1, 0] == TIMES[120])
    assert_array_equal(fed(daemon)[:, 1], VALUES[:121])
