"""Spikes and dips that take several steps, or that come among the feed's own."""

import numpy as np
import pytest
from scipy.signal import lfilter

from queuewatch import Detector
from tests.stream.feeds import WEEK, alarms, clock, nearly_always, sample_of, story, watch

AT = 4_000


def noise(rng, size=AT + 200):
    return rng.normal(1_000, 10, size)


def found(events, since=AT):
    return [(sample_of(e.time), e.cause) for e in alarms(events) if sample_of(e.time) >= since]


@pytest.mark.parametrize("start", range(AT, AT + 8))
@pytest.mark.parametrize(("sign", "cause"), [(1, "spike"), (-1, "dip")])
def test_a_climb_of_ordinary_steps_is_a_jump_wherever_it_falls_in_a_window(start, sign, cause):
    def check(rng):
        values = noise(rng)
        values[start : start + 5] += sign * np.array([65, 130, 195, 130, 65])
        events = watch(values, false_alarm_every=WEEK)
        assert found(events)[:1] in [[(start + late, cause)] for late in range(3)], story(events)
        alarm = next(e for e in alarms(events) if sample_of(e.time) >= AT)
        assert sample_of(alarm.change_time) == pytest.approx(start, abs=1), story(events)
        assert alarm.before == pytest.approx(1_000, abs=30), story(events)

    nearly_always(check)


def test_no_climb_is_measured_across_a_gap():
    def check(rng):
        values, kept = noise(rng), np.r_[:AT, AT + 8 : AT + 200]
        values[AT:] += 300
        values[AT + 9] += 40
        events = watch(values[kept], clock(AT + 200)[kept], false_alarm_every=WEEK)
        assert not {"spike", "dip"} & {cause for _, cause in found(events)}, story(events)

    nearly_always(check)


@pytest.mark.parametrize(("sign", "cause"), [(1, "dip"), (-1, "spike")])
def test_usual_excursions_one_way_do_not_excuse_one_the_other_way(sign, cause):
    def check(rng):
        values = noise(rng)
        values[rng.choice(AT - 200, 40, replace=False)] += sign * 400
        values[AT] -= sign * 400
        events = watch(values, false_alarm_every=WEEK, seasons="off")
        assert found(events)[:1] == [(AT, cause)], story(events)

    nearly_always(check)


@pytest.mark.parametrize("length", [1, 2])
def test_frequent_dropouts_become_usual_and_their_ends_are_no_spikes(length):
    def check(rng):
        values = noise(rng, 10_000)
        starts = np.cumsum(rng.integers(100, 200, 50))
        values[starts[:, np.newaxis] + np.arange(length)] = 0
        events = watch(values)
        assert "spike" not in [event.cause for event in events], story(events)
        assert not found(events, 3_000), story(events)

    nearly_always(check)


def test_a_step_that_dwarfs_all_is_found_in_a_lively_stretch():
    """In calm hours the feed has blips, which are huge on the local scale. They set no limit."""

    def check(rng):
        lively = np.arange(AT + 200) // 600 % 2 == 0
        values = 1_000 + np.where(lively, 50, 1) * rng.normal(size=AT + 200)
        values[rng.choice(AT, 40, replace=False)] += 100
        values[AT] += 2_500
        events = watch(values, false_alarm_every=WEEK, seasons="off")
        assert (AT, "spike") in found(events), story(events)

    nearly_always(check)


def test_a_burst_that_dies_away_is_no_dip():
    def check(rng):
        starts = rng.exponential(100, 30_000) * (rng.random(30_000) < 1 / 120)
        values = noise(rng, 30_000) + lfilter([1], [1, -0.7], starts)
        events = watch(values, false_alarm_every=WEEK)
        assert "dip" not in [cause for _, cause in found(events)], story(events)

    nearly_always(check)


def test_noise_with_two_heavy_tails_keeps_the_promise():
    feeds = np.random.default_rng(1).standard_t(3, (50, 5 * WEEK // 60))
    raised = sum(len(alarms(watch(1_000 + feed, false_alarm_every=WEEK), 7)) for feed in feeds)
    assert raised <= 1.5 * 50 * 4


def test_bursts_that_will_be_charted_are_learned():
    """Left out of learning and then charted, they would look like a change just after it ends."""
    runs, raised = 200, 0
    for rng in np.random.default_rng(2).spawn(runs):
        arrivals = rng.binomial(1, 0.6, 8_000)
        arrivals[50::100] += rng.poisson(22, 80)
        surplus = np.cumsum(arrivals - 1)
        lengths = surplus - np.minimum.accumulate(np.minimum(surplus, 0))
        events = Detector(learn=4_000, false_alarm_every=20_000).update_many(lengths)
        raised += len([event for event in events if event.type == "alarm"])
    assert raised <= 1.5 * runs * 4_000 / 20_000
