"""Stored state that is damaged, or meets other settings."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch import Engine, InputError, Settings
from queuewatch.stream.engine import StateMismatch
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, alarms, clock, days, levels, office, types

VALUES = np.random.default_rng(1).poisson(levels((100, 2_000), (300, 500)))
TIMES = clock(2_500)


def learned(name="q", **settings):
    engine = Engine(Settings(**settings))
    engine.feed(name, TIMES[:2_000], VALUES[:2_000], now=0)
    return engine


def assert_refused(blob, message):
    engine = learned()
    before = engine.dump("q")
    for name in ("q", "new"):
        with pytest.raises(StateMismatch, match=message) as refusal:
            engine.load(name, blob)
        assert isinstance(refusal.value, InputError)
        assert repr(name) in str(refusal.value)
    assert (engine.dump("q"), list(engine.rows)) == (before, ["q"])


@given(st.data())
def test_any_flipped_bit_is_refused(data):
    blob = bytearray(learned().dump("q"))
    at = data.draw(st.integers(0, 11) | st.integers(0, len(blob) - 1))
    blob[at] ^= 1 << data.draw(st.integers(0, 7))
    assert_refused(bytes(blob), "damaged|upgrade")


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:5],
        lambda b: b[:-1],
        lambda b: b + b"\0",
        lambda b: bytes(len(b)),
    ],
    ids=["empty", "half a header", "cut short", "too long", "zeros"],
)
def test_a_snapshot_of_the_wrong_shape_is_refused(damage):
    assert_refused(damage(learned().dump("q")), "damaged")


def test_a_snapshot_of_a_later_release_asks_for_an_upgrade():
    blob = learned().dump("q")
    assert_refused(blob[:4] + struct.pack("<I", 999) + blob[8:], "layout 999.*upgrade")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"interval": 30}, "interval of 1m.*now 30s"),
        ({"traffic_band": (0.5, 1)}, "traffic_band"),
        ({"slow_band": (0, 0.1)}, "slow_band"),
    ],
)
def test_settings_that_no_longer_fit_are_named_and_change_nothing(setting, message):
    engine, other = learned(), Engine(Settings(**setting))
    engine.feed("fits", TIMES, VALUES)
    before = engine.dump("q"), engine.dump("fits")
    with pytest.raises(StateMismatch, match=message):
        other.load("q", before[0])
    assert len(other) == 0
    with pytest.raises(StateMismatch, match=message):
        engine.reconfigure(lambda name: Settings(**setting) if name == "q" else Settings(learn=DAY))
    assert (engine.dump("q"), engine.dump("fits")) == before


@pytest.mark.parametrize("way", ["load", "reconfigure"])
@pytest.mark.parametrize(
    ("setting", "alarmed"),
    [
        ({"interval": MINUTE}, True),
        ({"false_alarm_every": 1_000 * DAY}, True),
        ({"seasons": "off", "timezone": "Asia/Tokyo"}, True),
        ({"min_level": 1_000}, False),
        ({"quiet": [(MONDAY + DAY, MONDAY + 3 * DAY)]}, False),
    ],
    ids=str,
)
def test_settings_that_still_fit_take_effect_and_nothing_is_relearned(way, setting, alarmed):
    engine = learned()
    if way == "load":
        blob, engine = engine.dump("q"), Engine(Settings(**setting))
        engine.load("q", blob)
    else:
        engine.reconfigure(Settings(**setting))
    assert engine.status("q").progress == 1
    assert bool(alarms(engine.feed("q", TIMES[2_000:], VALUES[2_000:]))) == alarmed


def test_a_stream_that_is_loaded_follows_its_own_calendar():
    settings = {"q": Settings(quiet=[(MONDAY + DAY, MONDAY + 3 * DAY)]), "other": Settings()}
    blob, engine = learned(quiet=settings["q"].quiet).dump("q"), Engine(settings.get)
    engine.open("other")
    engine.load("q", blob)
    assert engine.feed("q", TIMES[2_000:], VALUES[2_000:]) == []


@pytest.mark.parametrize(("now", "expected"), [(np.nan, ["stale"]), (HOUR, [])])
def test_loading_keeps_a_silence_unless_the_clock_is_given(now, expected):
    engine = Engine()
    engine.load("q", learned().dump("q"), now=now)
    assert types(engine.tick(HOUR + 1)) == expected


def test_a_stream_with_no_pattern_takes_a_new_time_zone():
    engine = learned()
    engine.reconfigure(Settings(timezone="Asia/Tokyo"))
    assert alarms(engine.feed("q", TIMES[2_000:], VALUES[2_000:]))


@pytest.mark.parametrize("detour", [None, "UTC", "Asia/Tokyo"])
def test_a_learned_week_refuses_a_new_time_zone_even_after_seasons_were_off(detour):
    engine, times = Engine(), days(15)
    values = np.random.default_rng(1).poisson(office(times))
    engine.feed("q", times[:-100], values[:-100])
    assert engine.status("q").seasonal
    if detour:
        engine.reconfigure(Settings(seasons="off", timezone=detour))
        engine.feed("q", times[-100:], values[-100:])
    with pytest.raises(StateMismatch, match="learned in another timezone"):
        engine.reconfigure(Settings(timezone="Asia/Tokyo"))
    engine.reconfigure(Settings())
