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
from tests.fixtures import make_layout
from tests.fixtures.make_layout import KINDS, SETTINGS, SPIKE, STEP, STORED, described

TIMES, FEEDS = make_layout.feeds()
HEADER = 12
# What the rules that the ladder replaced had kept. The migration turns it into the ladder's record.
RETIRED = re.compile(
    r"\.envelope\.|^\.watch\.(jumps\.|troughs\.|week\.(largest_step|peak)$|alarm\.(row|type)$|"
    r"(announced|away|cycle|drained_at|drains|firing|growing|habitual|jump_limit|last_drain|left|"
    r"lowest|settle_after|spoiled|tooth)$)"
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
def test_every_stored_value_is_kept(layout, name):
    blob = stored(layout, name)
    old = leaves(np.frombuffer(blob[HEADER:], earlier_layout(layout)))
    new = leaves(unpack(name, blob)[0])
    for path, value in old.items():
        if layout < 3 and RETIRED.search(path):
            continue
        np.testing.assert_array_equal(new[path], np.broadcast_to(value, new[path].shape), path)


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
    events = rest_of(name, engine)
    assert events == rest_of(name, unbroken)
    if name == "firing":
        assert [kind for kind, _ in events] == ["recovered"]
    else:
        assert [sample for kind, sample in events if kind == "alarm"][:2] == [SPIKE, STEP]
        assert [kind for kind, _ in events].count("recovered") == 1


@every_layout
def test_a_pickled_detector_goes_on(layout):
    detector = pickle.loads(stored(layout, "detector.pickle"))
    events = detector.update_many(FEEDS["steady"][STORED:])
    assert [event.index for event in events if event.type == "alarm"] == [SPIKE, STEP]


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
    blank = upgrade(np.zeros(3, earlier_layout(1)), STREAM)
    assert blank.tobytes() == np.zeros(3, STREAM).tobytes()


@pytest.mark.parametrize(("layout", "claimed"), [(1, 0), (1, 2), (2, 0), (2, 1)])
def test_state_that_claims_another_layout_is_refused(layout, claimed):
    blob = stored(layout, "steady")
    with pytest.raises(StateMismatch, match="damaged"):
        unpack("steady", blob[:4] + struct.pack("<I", claimed) + blob[8:])


def test_stored_flows_go_on():
    engine = Engine(SETTINGS)
    engine.load("flowing", stored(3, "flowing"))
    assert engine.status("flowing").arrival_rate == pytest.approx(1_000 / 300)
    times, stuck = TIMES[STORED : STORED + 10], 100 + 1_000.0 * np.arange(1, 11)
    events = engine.feed("flowing", times, stuck, arrived=1_000.0 * np.arange(STORED, STORED + 10))
    assert events[-1].cause == "consumers_stopped"


@pytest.mark.parametrize("layout", [1, 2])
@pytest.mark.parametrize("name", ["steady", "seasonal"])
def test_an_upgraded_stream_that_stays_healthy_raises_nothing(layout, name):
    engine, index = Engine(SETTINGS), np.arange(STORED, STORED + 20_000)
    engine.load(name, stored(layout, name))
    level = 100 + 60 * np.sin(index * np.pi / 144) * (name == "seasonal")
    assert engine.feed(name, 300.0 * index, np.random.default_rng(1).poisson(level)) == []
