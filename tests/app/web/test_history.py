from urllib.parse import urlencode

import numpy as np
import pytest

from queuewatch.stream.daemon import archiver
from queuewatch.stream.daemon.archive import Archive
from queuewatch.stream.daemon.setup.plan import History, Plan
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.daemon.store.database import Database
from tests.daemons import PATIENCE, get, until
from tests.on_call import Served
from tests.outages import RESTARTS, STOPS, outage

LISTS = ["time", "low", "high", "usual_low", "usual_high", "arrival_rate", "completion_rate"]


@pytest.fixture
def history(view, start):
    times, values, flows = outage(RESTARTS + 3_600)
    view.archive = Archive(None)
    view.archive.add_feed("q", times, values, flows)
    view.archive.add_feed("plain", times[:3], np.array([1, np.nan, 3]), {})
    client = start()
    return lambda stream="q", **more: client(
        f"/api/history?{urlencode({'stream': stream, **more})}"
    )


@pytest.mark.parametrize("points", [1, 7, 100, 1_000, 100_000])
def test_each_point_has_the_extremes_and_the_rates_of_the_samples_since_the_last(history, points):
    times, values, flows = outage(RESTARTS + 3_600)
    lists = history(points=points).json()
    assert list(lists) == LISTS
    assert {len(each) for each in lists.values()} == {min(points, len(times))}
    ends = times.searchsorted(lists["time"])
    parts = np.split(values, ends[:-1] + 1)
    assert (lists["low"], lists["high"]) == (list(map(min, parts)), list(map(max, parts)))
    for rate, counter in (("arrival_rate", "arrived"), ("completion_rate", "completed")):
        wanted = np.diff(flows[counter][ends]) / np.diff(times[ends])
        assert lists[rate][1:] == pytest.approx(wanted)


def test_a_period_has_both_of_its_ends_and_what_is_not_known_is_null(history):
    assert history(since=STOPS, until=STOPS + 10).json()["time"] == [STOPS, STOPS + 5, STOPS + 10]
    assert history(until=5).json() == {name: [] for name in LISTS}
    plain = history("plain").json()
    assert (plain["high"], plain["arrival_rate"]) == ([1, None, 3], [None] * 3)


@pytest.mark.parametrize(
    ("query", "status", "start_of_text"),
    [
        ({"stream": ""}, 400, "stream"),
        ({"points": 0}, 400, "points"),
        ({"points": 100_001}, 400, "points"),
        ({"since": "inf"}, 400, "since"),
        ({"since": 2, "until": 1}, 400, "since"),
        ({"stream": "other"}, 404, "No stream"),
    ],
)
def test_a_bad_request_is_named(history, query, status, start_of_text):
    answer = history(**query)
    assert (answer.status, answer.text.startswith(start_of_text)) == (status, True)


def test_a_stream_that_is_no_longer_watched_keeps_its_picture(history, start):
    picture = start()("/page/stream?name=q&span=86400").json()
    assert picture["status"]["state"] == "gone"
    assert max(picture["feed"]["value"]) == outage(RESTARTS + 3_600)[1].max()


def play(daemon, end):
    times, values, flows = outage(end)
    with Sender(daemon.listen, wait=PATIENCE) as sender:
        sender.send("q", times, values, **flows)
    until(lambda: (status := daemon.status("q")) and status.last_time == times[-1])
    daemon.settle()
    return values


def test_the_samples_and_an_incident_are_the_same_after_a_restart(tmp_path):
    def past(daemon):
        story = get(f"http://127.0.0.1:{daemon.port}/page/incident?id={incident['id']}")
        return story, daemon.ask("history?stream=q&points=9999").body

    with Served(state=tmp_path) as daemon:
        daemon.silence("q")
        values = play(daemon, RESTARTS + 9_000)
        ended = daemon.ask("incidents?state=ended").body
        [incident] = (each for each in ended if each["since"] < RESTARTS < each["ended"])
        for verdict in ("acknowledged", "real"):
            daemon.answer(incident["id"], verdict)
        story, samples = past(daemon)
    assert (samples["high"], story["peak"], story["notified"]) == (
        list(values),
        values.max(),
        False,
    )
    assert [verdict for _, verdict in story["answers"]] == ["acknowledged", "real"]
    with Served(state=tmp_path) as daemon:
        assert past(daemon) == (story, samples)


def test_whenever_the_journal_is_written_the_archive_already_has_its_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(archiver, "_PATIENCE", PATIENCE)
    monkeypatch.setattr(archiver, "_EVERY", PATIENCE)
    write, counts = Database.write, []

    def watched(database, changes):
        if fed := sum(len(each.body) // 24 for each in changes.entries if each.kind == "samples"):
            with Archive.reading(tmp_path) as on_disk:
                counts.append((fed, len(on_disk.read("q"))))
        write(database, changes)

    monkeypatch.setattr(Database, "write", watched)
    times, values, _ = outage(STOPS)
    with Served(state=tmp_path) as daemon:
        for end in (100, 200):
            daemon.play("q", times[end - 100 : end], values[end - 100 : end])
            until(lambda: sum(fed for fed, _ in counts) == end)  # noqa: B023
    journalled, archived = np.transpose(counts)
    assert (archived >= journalled.cumsum()).all()


def test_a_damaged_archive_costs_history_and_nothing_that_was_learned(tmp_path):
    with Served(state=tmp_path) as daemon:
        play(daemon, STOPS)
        learned = daemon.status("q")
    (tmp_path / "archive.sqlite").write_bytes(b"damage" * 999)
    with Served(state=tmp_path) as daemon:
        assert daemon.status("q") == learned
        play(daemon, STOPS + 50)
        until(lambda: not daemon.view.archive.waiting and daemon.part("archive").up)
        kept = daemon.ask(f"history?stream=q&since={STOPS}").body["time"]
        assert kept == list(STOPS + 5 * np.arange(10))


def test_an_archive_that_cannot_be_opened_holds_up_no_alarm(tmp_path):
    (tmp_path / "archive.sqlite").mkdir()
    with Served(state=tmp_path) as daemon:
        play(daemon, RESTARTS)
        assert daemon.ask("incidents").body
        assert "cannot use" in until(lambda: daemon.part("archive").problem)
        assert daemon.ask("history?stream=q").status == 503
        assert get(f"http://127.0.0.1:{daemon.port}/page/stream?name=q")["feed"]["value"]


def test_with_keep_at_zero_nothing_is_kept_until_a_reload_says_otherwise(tmp_path):
    with Served(state=tmp_path, history=History(keep=0)) as daemon:
        play(daemon, STOPS)
        assert daemon.ask("history?stream=q").body["time"] == []
        assert not (tmp_path / "archive.sqlite").exists()
        daemon.call(daemon.daemon.reload, Plan(rules=daemon.daemon.plan.rules))
        play(daemon, STOPS + 50)
        assert daemon.ask("history?stream=q").body["time"][-1] == STOPS + 45
