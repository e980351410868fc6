import asyncio

import numpy as np
import pytest

from queuewatch import Engine, Settings
from queuewatch.web import long_lines
from queuewatch.web.long_lines import AFTERWARDS, MOST_POINTS, LongLines
from tests.daemons import until
from tests.outages import RESTARTS, STOPS, outage


@pytest.fixture
def view(view):
    view.engine, view.clock = Engine(Settings(learn=3_000, false_alarm_every=1e8)), lambda: 0.0
    return view


def play(view, lines, since, end, name="orders", step=300):
    for start in np.arange(since, end, step):
        view.engine.feed(name, *outage(start + step, start)[:2])
        asyncio.run(lines.look())


def in_outage(view, name="orders"):
    view.engine.feed(name, *outage(STOPS + 400)[:2])
    assert view.engine.status(name).state == "alarm"
    lines = LongLines(view)
    asyncio.run(lines.look())
    return lines


def test_a_long_incident_is_kept_from_before_its_start_in_few_points(view):
    lines = in_outage(view)
    play(view, lines, STOPS + 400, RESTARTS + 1_300)
    feed = lines.of("orders")["feed"]
    times, values, _ = outage(RESTARTS + 1_300, feed.time[0])
    assert feed.time[0] < STOPS
    assert len(feed.time) <= MOST_POINTS < len(times)
    np.testing.assert_array_equal(feed.value, values[np.searchsorted(times, feed.time)])
    assert (feed.value.max(), feed.time[-1]) == (values.max(), times[-1])
    assert np.diff(feed.time).max() <= 64


def test_what_was_missed_between_two_looks_is_a_gap(view):
    lines = in_outage(view)
    play(view, lines, STOPS + 400, STOPS + 2_400, step=2_000)
    assert np.isnan(lines.of("orders")["feed"].value).sum() == 1


def test_the_lines_outlast_the_incident_by_an_hour(view):
    lines = in_outage(view)
    play(view, lines, STOPS + 400, RESTARTS + 12_000, step=600)
    assert view.engine.status("orders").state != "alarm"
    assert lines.of("orders")["feed"].time[0] < STOPS
    view.clock = lambda: AFTERWARDS
    asyncio.run(lines.look())
    assert lines.of("orders") == {}


def test_only_so_many_streams_are_kept_and_none_that_is_gone(view, monkeypatch):
    monkeypatch.setattr(long_lines, "MOST_STREAMS", 2)
    for name in "abc":
        lines = in_outage(view, name)
    kept = [name for name in "abc" if lines.of(name)]
    assert len(kept) == 2
    view.engine.remove(kept[0])
    asyncio.run(lines.look())
    assert [name for name in "abc" if lines.of(name)] == list(view.engine.rows)


def test_the_server_keeps_looking_while_no_page_is_open(view, start, monkeypatch):
    monkeypatch.setattr(long_lines, "EVERY", 0.01)
    view.engine.feed("orders", *outage(STOPS + 400)[:2])
    get = start()
    until(lambda: get("/page/stream?name=orders").json()["thinned"])
