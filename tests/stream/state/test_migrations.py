"""State that earlier releases stored opens whole, and its streams go on where they were."""

import json
import pickle
import re
import struct
import zipfile
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

from queuewatch import Detector, Engine
from queuewatch.stream.state.migrations import earlier_layout, upgrade
from queuewatch.stream.state.record import STREAM
from queuewatch.stream.state.snapshots import LAYOUT, StateMismatch, unpack
from queuewatch.stream.timing.held_flows import FLOWS, HELD
from tests.fixtures import make_layout
from tests.fixtures.make_layout import KINDS, SETTINGS, SPIKE, STEP, STORED, described

TIMES, FEEDS = make_layout.feeds()
HEADER = 12
# Fields that keep their names, but whose values a migration translates.
TRANSLATED = re.compile(
    r"\.incident\.(phase|passed_at)|\.seasonal\.(leverage|moment)|\.withheld$|\.comeback\.|\.away$"
)
every_layout = pytest.mark.parametrize("layout", range(1, LAYOUT + 1))
every_feed = pytest.mark.parametrize("name", FEEDS)


def stored(layout, entry):
    with zipfile.ZipFile(Path(make_layout.__file__).with_name(f"layout-{layout}.zip")) as fixture:
        return fixture.read(entry)


def leaves(array, path=""):
    if not array.dtype.names:
        return {path: array}
    parts = [leaves(array[name], f"{path}.{name}") for name in array.dtype.names]
    return {key: value for part in parts for key, value in part.items()}


def rest_of(name, engine):
    events = engine.feed(name, TIMES[STORED:], FEEDS[name][STORED:])
    return [(event.type, round(event.time / 300)) for event in events]


def test_the_record_has_not_changed_without_a_new_layout():
    for name, kind in KINDS.items():
        recorded = resources.files("queuewatch.stream.state").joinpath(f"layouts/{name}.json")
        assert described(kind) == json.loads(recorded.read_text())
    assert earlier_layout(LAYOUT) == STREAM


@every_layout
@every_feed
def test_a_field_that_keeps_its_name_keeps_its_value(layout, name):
    blob = stored(layout, name)
    old = leaves(np.frombuffer(blob[HEADER:], earlier_layout(layout)))
    new = leaves(unpack(name, blob)[0])
    kept = [path for path in old if path in new and not TRANSLATED.search(path)]
    assert {".grid.origin", ".watch.ring.level", ".watch.current.noise.power"} < set(kept)
    for path in kept:
        # Charts that have not signalled keep a copy of their present regime as `home`.
        source = path if new[".watch.away"] or layout == LAYOUT else path.replace("home", "current")
        np.testing.assert_array_equal(new[path], old[source], path)


@every_layout
@every_feed
@pytest.mark.parametrize("way", ["load", "pickle"])
def test_a_stream_goes_on_like_one_that_never_stopped(layout, name, way):
    unbroken, engine = Engine(SETTINGS), Engine(SETTINGS)
    unbroken.feed(name, TIMES[:STORED], FEEDS[name][:STORED])
    if way == "load":
        engine.load(name, stored(layout, name))
    else:
        engine = pickle.loads(stored(layout, "engine.pickle"))
    assert engine.status(name).state == unbroken.status(name).state
    events, expected = rest_of(name, engine), rest_of(name, unbroken)
    if layout == LAYOUT:
        assert events == expected
    if name == "firing":
        assert [kind for kind, _ in events] == ["recovered"]
    else:
        assert [kind for kind, _ in events[:3]] == ["alarm", "recovered", "alarm"]
        assert events[0][1] == SPIKE
        # The spike widens the bounds. Those of a seasonal feed were its peak's at every hour, so
        # there the step may be left to the charts.
        assert STEP <= events[2][1] <= STEP + (16 if name == "seasonal" else 1)


@every_layout
@pytest.mark.parametrize("name", ["steady", "seasonal"])
def test_a_step_is_found_at_once(layout, name):
    engine, values = Engine(SETTINGS), FEEDS[name].copy()
    engine.load(name, stored(layout, name))
    values[SPIKE] = values[SPIKE - 1]
    first, *_ = engine.feed(name, TIMES[STORED:], values[STORED:])
    assert (first.type, first.severity) == ("alarm", "warning")
    assert TIMES[STEP] <= first.time <= TIMES[STEP + 1]


@every_layout
def test_a_pickled_detector_goes_on(layout):
    detector = pickle.loads(stored(layout, "detector.pickle"))
    events = detector.update_many(FEEDS["steady"][STORED:])
    unbroken = Detector(false_alarm_every=1e6).update_many(FEEDS["steady"])
    indices = pytest.approx([event.index for event in unbroken], abs=int(layout < LAYOUT))
    assert [event.index for event in events] == indices
    assert [event.type for event in events] == ["alarm", "recovered", "alarm"]


@every_layout
def test_pickles_take_up_the_limits_of_this_release(layout):
    engine, detector = Engine(SETTINGS), Detector(false_alarm_every=1e6)
    engine.feed("steady", TIMES, FEEDS["steady"])
    old_engine = pickle.loads(stored(layout, "engine.pickle"))
    budgets = [
        unpack("steady", each.dump("steady"))[0]["watch"]["plan"]["budget"]
        for each in (engine, old_engine)
    ]
    assert budgets[0] == budgets[1]
    old_detector = pickle.loads(stored(layout, "detector.pickle"))
    assert (
        old_detector._stream["watch"]["plan"]["budget"]
        == detector._stream["watch"]["plan"]["budget"]
    )


def test_a_stream_that_has_seen_nothing_stays_blank():
    blank, _ = upgrade(np.zeros(3, earlier_layout(1)), STREAM)
    assert blank.tobytes() == np.zeros(3, STREAM).tobytes()


@pytest.mark.parametrize(("layout", "claimed"), [(1, 0), (1, 2), (2, 0), (2, 1)])
def test_state_that_claims_another_layout_is_refused(layout, claimed):
    blob = stored(layout, "steady")
    with pytest.raises(StateMismatch, match="damaged"):
        unpack("steady", blob[:4] + struct.pack("<I", claimed) + blob[8:])


@pytest.mark.parametrize("layout", range(3, LAYOUT + 1))
@pytest.mark.parametrize("way", ["load", "pickle"])
def test_stored_flows_go_on(layout, way):
    engine = pickle.loads(stored(layout, "engine.pickle"))
    if way == "load":
        engine = Engine(SETTINGS)
        engine.load("flowing", stored(layout, "flowing"))
    assert engine.status("flowing").arrival_rate == pytest.approx(1_000 / 300)
    times, stuck = TIMES[STORED : STORED + 10], 100 + 1_000.0 * np.arange(1, 11)
    events = engine.feed("flowing", times, stuck, arrived=1_000.0 * np.arange(STORED, STORED + 10))
    assert events[-1].cause == "consumers_stopped"


@pytest.mark.parametrize("layout", [1, 2, 3])
@pytest.mark.parametrize("name", ["steady", "seasonal"])
def test_an_upgraded_stream_that_stays_healthy_raises_nothing(layout, name):
    engine, index = Engine(SETTINGS), np.arange(STORED, STORED + 20_000)
    engine.load(name, stored(layout, name))
    level = 100 + 60 * np.sin(index * np.pi / 144) * (name == "seasonal")
    assert engine.feed(name, 300.0 * index, np.random.default_rng(1).poisson(level)) == []


@every_layout
def test_an_upgraded_stream_without_flows_leaves_no_mark_on_the_others(layout):
    alone, beside = Engine(SETTINGS), Engine(SETTINGS)
    beside.load("steady", stored(layout, "steady"))
    rest_of("steady", beside)
    for engine in (alone, beside):
        engine.load("seasonal", stored(LAYOUT, "seasonal"))
    assert not beside._flows.records[0]["meter"]["summary"]["figures"].any()
    assert rest_of("seasonal", beside) == rest_of("seasonal", alone)


def test_a_held_sample_of_layout_3_has_its_six_flows_and_no_count_of_losses():
    blob, held = stored(3, "flowing"), earlier_layout("3-held")
    old = np.frombuffer(
        blob[HEADER + earlier_layout(3).itemsize + earlier_layout("3-flows").itemsize :], held
    )
    new = unpack("flowing", blob)[1][FLOWS.itemsize :].view(HELD)
    np.testing.assert_array_equal(new["time"], old["time"])
    np.testing.assert_array_equal(new["figures"][:, :6], old["figures"])
    assert np.isnan(new["figures"][:, 6]).all()
