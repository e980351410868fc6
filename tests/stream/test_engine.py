"""The engine's promises that hold for any input, and its handling of streams."""

import gc
import json
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import settings as effort
from hypothesis import strategies as st

from queuewatch import Engine, InputError, Settings
from queuewatch.stream.views import STATES
from tests.stream.feeds import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    clock,
    engine_with,
    levels,
    office,
    types,
    unruly,
)

seeds = st.integers(0, 2**32)
settings = st.builds(
    Settings,
    false_alarm_every=st.sampled_from([None, DAY, 365 * DAY]),
    learn=st.sampled_from([None, 0, DAY]),
    seasons=st.sampled_from(["auto", "off", "daily", "weekly"]),
    lateness=st.sampled_from([0, 0, 20 * MINUTE]),
    absent=st.sampled_from(["missing", "zero"]),
    negative=st.sampled_from(["keep", "missing", "zero"]),
    timezone=st.sampled_from(["UTC", "Europe/Berlin"]),
    quiet=st.sampled_from([(), ((MONDAY + 5 * DAY, MONDAY + 6 * DAY),)]),
)
cuts = st.lists(st.integers(0, 40) | st.integers(0, 4_000), max_size=30).map(sorted)
# Each example feeds two weeks of trouble at least twice.
fewer = effort(max_examples=25)


def disorderly(seed):
    """Two weeks of an unruly feed, with jitter, a gap, swapped and repeated times and a stray."""
    rng = np.random.default_rng(seed)
    times = clock(4_000, 5 * MINUTE) + rng.uniform(0, rng.choice([0, 20, 300]), 4_000)
    values = unruly(rng, 4_000) + rng.integers(2) * office(times)
    times[rng.integers(4_000) :] += rng.choice([HOUR, 2 * DAY])
    for at in rng.integers(3_998, size=10):
        times[[at, at + 2]] = times[[at + 2, at]]
    for at in rng.integers(3_999, size=10):
        times[at + 1] = times[at]
    times[rng.integers(4_000)] += 1e9
    return times, values


def pieces(cuts):
    return [slice(start, end) for start, end in pairwise([0, *cuts, None])]


@fewer
@given(seeds, settings, cuts)
def test_any_chunking_gives_the_same_events_and_the_same_state(seed, settings, cuts):
    (times, values), whole, cut = disorderly(seed), Engine(settings), Engine(settings)
    events = [e for piece in pieces(cuts) for e in cut.feed("q", times[piece], values[piece])]
    assert events == whole.feed("q", times, values) != []
    assert cut.dump("q") == whole.dump("q")


@pytest.mark.parametrize("seed", range(3))
def test_fits_that_ticks_make_ahead_give_the_events_of_those_made_when_due(seed):
    times = clock(12 * 24 * 12, 5 * MINUTE)
    rng = np.random.default_rng(seed)
    values = rng.poisson(office(times)) + 2_000 * (rng.random(len(times)) < 0.004)
    ticked, plain, events, ahead = Engine(), Engine(), [], 0
    for piece in np.array_split(np.arange(len(times)), 700):
        events += ticked.feed("q", times[piece], values[piece], now=0) + ticked.tick(0)
        ahead += ticked._streams[0]["order"][["placed", "done"]].tolist() == (True, True)
    assert ahead >= 11
    assert events == plain.feed("q", times, values) != []
    assert np.array_equal(ticked.usual_range(["q"]), plain.usual_range(["q"]))


def test_a_tick_makes_only_some_of_the_fits_that_a_fleet_has_ordered():
    times, engine = clock(3 * 24 * 12 - 6, 5 * MINUTE), Engine()
    for number in range(100):
        engine.feed(f"q{number}", times, np.arange(len(times)) % 7, now=0)
    made = []
    for _ in range(5):
        engine.tick(0)
        made.append(engine._streams["order"]["done"][:100].sum())
    assert made == [32, 64, 96, 100, 100]


@fewer
@given(seeds, settings, cuts)
def test_restarts_anywhere_change_nothing(seed, settings, cuts):
    (times, values), engine, events = disorderly(seed), Engine(settings), []
    for piece in pieces(cuts):
        events += engine.feed("q", times[piece], values[piece])
        blob, engine = engine.dump("q"), Engine(settings)
        engine.load("q", blob)
    assert events == Engine(settings).feed("q", times, values)


@fewer
@given(st.lists(st.tuples(seeds, settings), min_size=2, max_size=4), cuts)
def test_mixed_streams_give_the_events_of_single_ones(streams, cuts):
    rules = {f"q{i}": settings for i, (_, settings) in enumerate(streams)}
    feeds = [disorderly(seed) for seed, _ in streams]
    mixed = Engine(rules.get)
    rows = np.random.default_rng(1).permutation(np.repeat([*map(mixed.open, rules)], 4_000))
    times, values = np.empty((2, len(rows)))
    for name, feed in zip(rules, feeds, strict=True):
        times[rows == mixed.rows[name]], values[rows == mixed.rows[name]] = feed
    events = [e for at in pieces(cuts) for e in mixed.feed_rows(rows[at], times[at], values[at])]
    for name, feed in zip(rules, feeds, strict=True):
        alone = Engine(rules[name])
        assert [event for event in events if event.stream == name] == alone.feed(name, *feed)
        assert repr(mixed.status(name)) == repr(alone.status(name))


@given(seeds, settings, st.integers(0, 4_000), st.integers(0, 4_000))
def test_resending_is_harmless(seed, settings, sent, again):
    times, values = clock(4_000, 5 * MINUTE), unruly(np.random.default_rng(seed), 4_000)
    engine, start = Engine(settings), min(sent, again)
    events = engine.feed("q", times[:sent], values[:sent])
    events += engine.feed("q", times[start:], values[start:])
    assert events == Engine(settings).feed("q", times, values)
    assert engine.status("q").late == sent - start


@given(seeds, settings)
def test_events_are_well_formed_and_come_in_a_possible_order(seed, settings):
    events = Engine(settings).feed("q", *disorderly(seed))
    json.dumps([event.to_dict() for event in events], allow_nan=False)
    assert len({event.id for event in events}) == len(events)
    assert all(a.time <= b.time for a, b in pairwise(events))
    assert all(e.change_time <= e.time for e in events if e.type in ("alarm", "recovered"))
    changes = [kind for kind in types(events) if kind in ("alarm", "recovered", "settled")]
    for before, kind in pairwise(["recovered", *changes]):
        assert kind == "alarm" or before not in ("recovered", kind)
    outages = [kind for kind in types(events) if kind in ("stale", "stuck", "resumed")]
    assert ("resumed", "resumed") not in pairwise(["resumed", *outages])


@given(seeds, settings)
def test_a_change_never_begins_before_the_last_recovery(seed, settings):
    events = [e for e in Engine(settings).feed("q", *disorderly(seed)) if e.direction]
    for before, event in pairwise(events):
        if before.type == "recovered":
            assert event.change_time >= before.change_time


finite = st.floats(allow_nan=False, allow_infinity=False)


OVERFLOWING = [0, 0, 0, np.nan, -2.253e16, np.nan, 2.216e28, 1.404e15, 1.287e15, *[np.nan] * 3]


@example(OVERFLOWING, 52, Settings(seasons="daily", negative="keep"))
@given(st.lists(finite | st.just(np.nan), min_size=1, max_size=12), seeds, settings)
def test_any_finite_values_give_finite_events_and_scores(palette, seed, settings):
    rng = np.random.default_rng(seed)
    values = np.repeat(rng.choice(palette, 600), rng.choice([1, 1, 2, 40], 600))
    engine = Engine(settings)
    events = engine.feed("q", clock(len(values), 5 * MINUTE), values)
    json.dumps([event.to_dict() for event in events], allow_nan=False)
    assert np.isfinite(engine.status("q").score)


@given(st.lists(finite, min_size=1, max_size=40))
def test_any_finite_times_give_finite_events(times):
    engine = Engine()
    events = engine.feed("q", times, np.arange(len(times))) + engine.finish("q")
    json.dumps([event.to_dict() for event in events], allow_nan=False)
    assert 0 < (engine.status("q").interval or 1) < np.inf


def test_more_events_than_one_call_can_hold_are_all_reported():
    engine, times = engine_with(stale_after=HOUR), clock(50_000)
    kept = np.arange(50_000) % 100 < 30
    rows = [engine.open(f"q{i}") for i in range(3)]
    events = engine.feed_rows(np.tile(rows, 15_000), np.repeat(times[kept], 3), np.zeros(45_000))
    assert types(events) == (["stale", "resumed"] * 499 * 3)


def test_every_silent_stream_of_many_goes_stale_in_one_tick():
    engine = Engine()
    rows = [engine.open(f"q{i}") for i in range(1_500)]
    engine.feed_rows(np.tile(rows, 20), np.repeat(clock(20), 1_500), np.ones(30_000), now=0)
    assert [event.stream for event in engine.tick(DAY)] == list(engine.rows)


def test_memory_does_not_grow_with_the_age_of_a_stream():
    engine, values = Engine(), unruly(np.random.default_rng(1), 20_000)

    def memory_after(rounds):
        for round_ in rounds:
            engine.feed("q", clock(20_000, start=MONDAY + round_ * 20_000 * MINUTE), values)
        gc.collect()  # It also empties Python's lists of free tuples, which fill by chance.
        return tracemalloc.get_traced_memory()[0], len(engine.dump("q"))

    memory_after([0])
    tracemalloc.start()
    try:
        young, old = memory_after(range(1, 4)), memory_after(range(4, 25))
    finally:
        tracemalloc.stop()
    assert old[0] - young[0] < 50_000  # A byte for each sample would be 420,000.
    assert old[1] == young[1]


def test_a_removed_streams_row_is_reused_and_carries_nothing_over():
    engine, fresh = Engine(), Engine()
    engine.feed("old", *disorderly(1))
    row = engine.rows["old"]
    engine.remove("old")
    assert (len(engine), "old" in engine, engine.tick(1e9)) == (0, False, [])
    with pytest.raises(InputError, match="open stream"):
        engine.feed_rows([row], [MONDAY], [1])
    assert engine.open("new") == row
    assert engine.feed("new", *disorderly(2)) == fresh.feed("new", *disorderly(2))


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([2e9, 2e9 + 1], [1, np.inf], "value 1 must be a finite number"),
        ([2e9, np.nan], [1, 2], "time 1 must be a finite number"),
        ([-np.inf], [1], "time 0 must be a finite number"),
        ([2e9], [1, 2], "1 times but 2 values"),
        ([2e9], ["7"], "value 0 must be a number"),
        ([2e9], [None], "value 0 must be a number"),
        ([[2e9]], [[1]], "flat sequence"),
    ],
)
def test_bad_samples_are_refused_before_anything_changes(times, values, message):
    engine = Engine()
    engine.feed("q", *disorderly(1))
    before = engine.dump("q")
    for name in ("q", "new"):
        with pytest.raises(InputError, match=message):
            engine.feed(name, times, values)
    assert (engine.dump("q"), list(engine.rows)) == (before, ["q"])


@pytest.mark.parametrize("rows", [[0, 1], [0, -1], [0], [0, 0, 0], [0, 2**40]], ids=str)
def test_rows_that_are_not_open_are_refused(rows):
    engine = Engine()
    engine.open("q")
    with pytest.raises(InputError, match="open stream"):
        engine.feed_rows(rows, clock(2), [1, 2])
    assert engine.status("q").samples == 0


def test_numpy_dates_are_refused_or_read_as_unix_seconds():
    engine, dates = Engine(), clock(100).astype("datetime64[s]").astype("datetime64[ns]")
    try:
        engine.feed("q", dates, np.ones(100))
    except InputError:
        assert "q" not in engine
    else:
        assert engine.status("q").interval == MINUTE


def test_the_id_of_an_event_depends_on_its_stream():
    engine = Engine()
    first, second = ({e.id for e in engine.feed(name, *disorderly(1))} for name in ("q1", "q2"))
    assert first
    assert not first & second


def test_the_overview_agrees_with_each_status_and_is_a_copy():
    engine = Engine()
    engine.open("empty")
    for seed, samples in enumerate((3, 40, 4_000)):
        engine.feed(f"q{seed}", *(column[:samples] for column in disorderly(seed)), now=seed)
    overview, statuses = engine.overview(), [engine.status(name) for name in engine.rows]
    engine.feed("q0", *disorderly(0), now=9)
    assert overview.names == [status.name for status in statuses]
    assert [STATES[state] for state in overview.state] == [status.state for status in statuses]
    assert list(overview.progress) == [status.progress for status in statuses]
    np.testing.assert_array_equal(overview.heard, [np.nan, 0, 1, 2])
    assert (statuses[0].last_time, statuses[0].interval, statuses[0].progress) == (None, None, 0)


def test_an_overview_of_alarms_is_that_part_of_the_whole_one():
    engine = Engine()
    for name, last in {"gone": 900, "calm": 11, "high": 900, "higher": 9_000}.items():
        engine.feed(name, range(601), [10, 12, 11] * 200 + [last])
    engine.remove("gone")
    whole, part = engine.overview(), engine.overview(alarms_only=True)
    alarms = whole.state == STATES.index("alarm")
    assert part.names == list(np.array(whole.names)[alarms]) == ["high", "higher"]
    np.testing.assert_array_equal(part.last_value, whole.last_value[alarms])


def test_an_overview_without_gauges_has_all_the_rest():
    engine = Engine()
    for name, last in {"calm": 11, "high": 900}.items():
        engine.feed(name, range(601), [10, 12, 11] * 200 + [last], now=7)
    whole, lean = vars(engine.overview()), vars(engine.overview(gauges=False))
    assert list(whole["gauges"]["usual"]) == pytest.approx([11, 11], abs=0.1)
    np.testing.assert_equal(lean, whole | {"gauges": {}})


@pytest.mark.parametrize("samples", [5, 100, 1_000])
def test_recent_points_are_the_end_of_the_feed(samples):
    engine, values = Engine(), np.random.default_rng(1).poisson(50, samples)
    engine.feed("q", clock(samples), values)
    times, points, _ = engine.recent("q")
    assert len(times) >= min(samples - 1, 100)
    np.testing.assert_array_equal(times, clock(samples)[-len(times) :])
    np.testing.assert_array_equal(points, values[-len(times) :])


@pytest.mark.parametrize("interval", [None, 15], ids=["inferred", "finer than the feed"])
def test_a_trace_has_every_window_and_the_events_of_feed(interval):
    times, values = clock(9_000), np.random.default_rng(1).poisson(levels((50, 8_000), (70, 1_000)))
    events, trace = engine_with(interval=interval, seasons="off").trace("q", times, values)
    assert events == engine_with(interval=interval, seasons="off").feed("q", times, values) != []
    (spacing,) = set(np.diff(trace.time))
    assert trace.time[0] == times[0] + spacing
    assert trace.time[-1] >= times[-1] - spacing
    calm = (trace.time > times[1_000]) & (trace.time < times[8_000])
    assert trace.mean[calm].mean() == pytest.approx(50, abs=0.5)
    inside = (values[1_000:8_000] > trace.low[calm].mean()) & (
        values[1_000:8_000] < trace.high[calm].mean()
    )
    assert inside.all() and trace.high[calm].mean() < 2 * values[:8_000].max()
