"""A stream's summary and its fit, against the samples that went into them."""

import numpy as np
import pytest
from scipy.ndimage import minimum_filter1d

from queuewatch import Engine
from queuewatch.detectors.usual.summary import HARMED, LOW, MEAN, ORDINARY, SHORT, STEP, WARNED
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, between, days, office


def fitted(times, values):
    """The engine, and the summary as its latest fit saw it."""
    engine = Engine()
    engine.feed("q", times, values)
    return engine, engine._listener.scratch[0]["past"]


@pytest.mark.parametrize("offset", [0, 1e12])
def test_the_summary_has_each_hours_levels_and_steps(offset):
    times = days(3 + MINUTE / DAY, MINUTE)
    values = np.random.default_rng(1).poisson(office(times)).astype(float)
    engine, past = fitted(times, values + offset)
    values = values[: 71 * 60]  # The fit for a day is ordered an hour before it.
    hours, rows = values.reshape(71, 60), past["rows"][:, :71]
    steps = np.diff(values, prepend=values[0]).reshape(71, 60)
    np.testing.assert_array_equal(rows[LOW] - offset, hours.min(1))
    np.testing.assert_allclose(rows[MEAN] - offset, hours.mean(1), rtol=0.01)
    np.testing.assert_allclose(rows[STEP], np.sqrt(np.mean(steps**2, 1)), rtol=0.01)
    for rung, samples in enumerate(
        engine._streams[0]["watch"]["plan"]["terms"]["durations"][:SHORT]
    ):
        held = minimum_filter1d(values, int(samples), mode="constant").max()
        assert np.nanmax(rows[rung]) - offset == pytest.approx(held, rel=0.01)


def test_the_usual_level_is_that_of_the_hour_of_the_week():
    times = days(28, 5 * MINUTE)
    values, engine = np.random.default_rng(1).poisson(office(times)), Engine()
    for end in MONDAY + np.arange(21 * DAY, 28 * DAY, 5 * HOUR) + HOUR / 2:
        engine.feed("q", times[times <= end], values[times <= end])
        assert engine.status("q").usual == pytest.approx(office(np.array([end]))[0], 0.15, 3)


def test_one_incident_in_the_summary_leaves_the_bounds_as_they_were():
    times = days(21, 5 * MINUTE)
    values = np.random.default_rng(1).poisson(100, len(times))
    spoiled = values + 1e6 * between(times, 17.2, 17.5)
    highs = [fitted(times, each)[0].usual_range(["q"])[1] for each in (values, spoiled)]
    assert highs[1] == pytest.approx(highs[0], rel=0.1)


def test_alarms_that_did_no_harm_use_up_the_allowance_and_widen_the_bounds():
    times, rng = days(28, 5 * MINUTE), np.random.default_rng(1)
    values = np.round(rng.lognormal(3, 0.6, len(times)))
    highs = {}
    for weight in (ORDINARY, HARMED, WARNED):
        engine = fitted(times[:-1], values[:-1])[0]
        weights = engine._streams[0]["summary"]["weight"]
        weights[:], weights[::100] = ORDINARY, weight
        engine.feed("q", times[-1:] + 5 * MINUTE, values[-1:])  # Midnight, and so a fit.
        highs[weight] = engine.usual_range(["q"])[1][0]
    assert highs[ORDINARY] == highs[HARMED] < highs[WARNED]
