"""Feeds that are far from a textbook queue: rare blips, usual spikes, long teeth, smooth wander."""

import numpy as np
import pytest

from tests.stream.feeds import (
    WEEK,
    alarms,
    nearly_always,
    sample_of,
    story,
    wander,
    watch,
)

SAMPLES_A_WEEK = 7 * 1_440


def blips(share):
    return lambda rng, size: (rng.random(size) < share).astype(float)


def job(period):
    return lambda rng, size: rng.poisson(5, size) + 200.0 * (np.arange(1, size + 1) % period == 0)


def random_spikes(rng, size):
    return rng.poisson(5, size) + rng.uniform(200, 400, size) * (rng.random(size) < 1 / 60)


def teeth(shortest, longest):
    def feed(rng, size):
        lengths = rng.integers(shortest, longest + 1, size // shortest + 1)
        return np.concatenate([rng.poisson(20, each).cumsum() for each in lengths])[:size] * 1.0

    return feed


UNCHANGED = {
    "a blip a day": blips(0.001),
    "two blips an hour": blips(0.035),
    "an hourly job": job(60),
    "a job that ignores the clock": job(293),
    "spikes at random": random_spikes,
    "uneven teeth": teeth(30, 90),
    "teeth of five hours": teeth(317, 317),
    "long uneven teeth": teeth(220, 410),
}


@pytest.mark.parametrize("feed", UNCHANGED.values(), ids=UNCHANGED)
def test_the_promise_holds_once_the_feeds_habits_have_been_seen(feed):
    runs = [
        watch(feed(np.random.default_rng(seed), 4 * SAMPLES_A_WEEK), false_alarm_every=WEEK)
        for seed in range(100, 120)
    ]
    assert np.mean([len(alarms(events, until_day=7)) for events in runs]) < 7
    assert np.mean([len(alarms(events, since_day=7)) for events in runs]) / 3 < 1.5


@pytest.mark.parametrize("period", [150, 293])
def test_usual_spikes_do_not_hide_a_small_change(period):
    def check(rng):
        values = job(period)(rng, 6_000)
        values[5_000:] += rng.poisson(3, 1_000)
        found = [sample_of(event.time) for event in alarms(watch(values, seasons="off"))]
        assert any(5_000 <= sample < 5_200 for sample in found), found

    nearly_always(check)


def test_spikes_that_come_every_few_days_are_reported_until_they_are_declared_usual():
    def check(rng):
        values = rng.poisson(100, 4 * SAMPLES_A_WEEK).astype(float)
        spikes = np.arange(1_000, len(values), 4_111)
        values[spikes] = 5_000
        events = watch(values, false_alarm_every=WEEK)
        missed = set(spikes) - {sample_of(event.time) for event in alarms(events)}
        notices = [sample_of(event.time) for event in events if event.type == "recurring"]
        assert not missed or spikes[3] <= notices[0] < min(missed), story(events)

    nearly_always(check)


WANDERING = {
    "slow": lambda rng, size: wander(rng, size, 0.99),
    "slow and noisy": lambda rng, size: wander(rng, size, 0.99) + rng.normal(size=size),
    "swinging": lambda rng, size: 5 * np.sin(np.arange(size) / 64) + rng.normal(size=size),
}


@pytest.mark.parametrize("feed", WANDERING.values(), ids=WANDERING)
@pytest.mark.parametrize("start", [2_000, 12_000])
def test_a_smooth_climb_far_out_of_the_usual_range_is_found(feed, start):
    def check(rng):
        values = feed(rng, start + 600)
        values += 3 * np.ptp(values) * np.clip((np.arange(len(values)) - start) / 300, 0, 1)
        events = alarms(watch(values, false_alarm_every=WEEK))
        assert any(sample_of(event.time) >= start for event in events), story(events)

    nearly_always(check)
