"""Streams that release 0.2 learned are judged by that, and keep their incidents and verdicts."""

import json
import zipfile

import numpy as np
import pytest

from queuewatch import Engine
from tests.fixtures.make_learned import (
    BURSTS,
    DAY,
    FIXTURE,
    HOUR,
    INTERVAL,
    MENDED,
    MONDAY,
    STORED,
    feed,
    feed_part,
)

with zipfile.ZipFile(FIXTURE) as fixture:
    DUMPS = {name: fixture.read(name) for name in STORED}
    TOLD = json.loads(fixture.read("told.json"))
HEALTHY = "steady", "young", "office", "office flows", "nightly", "nightly flows", "batches flows"


def upgraded(name):
    engine = Engine()
    engine.load(name, DUMPS[name])
    return engine


def go_on(engine, name, samples, stop=None):
    return feed_part(engine, name, slice(STORED[name], STORED[name] + samples), stop)


def pages(events):
    return [event for event in events if event.type == "alarm" and event.severity != "info"]


def sample_of(event):
    return round((event.time - MONDAY) / INTERVAL)


@pytest.mark.parametrize("name", STORED)
def test_its_status_is_kept(name):
    engine, told = upgraded(name), TOLD[name]
    assert engine.status(name).severity == told["severity"]
    for _ in ("before any sample", "and after the first fit"):
        status = engine.status(name)
        assert (status.incident, status.seasonal) == (told["incident"], told["seasonal"])
        assert np.isfinite(engine.usual_range([name])).all()
        assert go_on(engine, name, 1) == []


@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_stream_raises_nothing_for_a_day_and_no_page_for_a_week(name):
    events = go_on(upgraded(name), name, 7 * DAY)
    assert [event for event in events if sample_of(event) < STORED[name] + DAY] == []
    assert pages(events) == []


@pytest.mark.parametrize("name", HEALTHY)
def test_an_outage_right_after_the_upgrade_is_found_within_half_an_hour(name):
    stop = STORED[name] + 1
    events = go_on(upgraded(name), name, 3 * HOUR, stop)
    assert events[0].type == "alarm"
    assert sample_of(events[0]) <= stop + HOUR / 2
    assert pages(events)[-1].severity == "critical"


def test_a_nightly_job_is_usual_at_its_own_hour_only():
    times, lengths, _ = feed("nightly")
    part = slice(STORED["nightly"], STORED["nightly"] + 6 * HOUR)
    early = np.roll(lengths, -12 * HOUR)
    assert pages(upgraded("nightly").feed("nightly", times[part], early[part]))


@pytest.mark.parametrize("name", ["stopped", "stopped flows", "deserted flows", "busier"])
def test_an_open_incident_ends_with_its_trouble_and_is_not_told_again(name):
    (event,) = go_on(upgraded(name), name, DAY)
    assert (event.type, event.incident) == ("recovered", TOLD[name]["incident"])
    assert MENDED <= sample_of(event) <= MENDED + 10 * HOUR


@pytest.mark.parametrize("name", ["stopped", "stopped flows", "busier"])
def test_its_severity_lasts_as_long_as_the_trouble(name):
    engine = upgraded(name)
    go_on(engine, name, MENDED - STORED[name])
    assert engine.status(name).severity == TOLD[name]["severity"]


def test_a_leak_stays_open():
    engine = upgraded("leaking")
    assert go_on(engine, "leaking", 3 * DAY) == []
    assert engine.status("leaking").incident == TOLD["leaking"]["incident"] is not None


@pytest.mark.parametrize(
    ("name", "verdicts", "paged"),
    [
        ("burst expected", [], False),
        ("burst expected", ["real"], True),
        ("burst real", [], True),
        ("burst real", ["expected"], False),
    ],
)
def test_a_verdict_holds_and_can_be_changed(name, verdicts, paged):
    engine = upgraded(name)
    for verdict in verdicts:
        assert engine.mark(name, TOLD[name]["marked"], verdict)
    events = go_on(engine, name, BURSTS[1] + 3 * HOUR - STORED[name])
    assert bool(pages(events)) == paged
