"""The statistics of a window, against numpy."""

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.statistics import WINDOW
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.stream.watch.ring import RING, measure, push, step_at
from queuewatch.stream.watch.sizing import PLAN


@kernel
def _measure(ring, plan, spectrum, window, values, back):
    for i in range(1, len(values)):
        push(ring, values[i - 1], values[i] - values[i - 1], i)
    measure(ring, step_at(ring, (back + 1) * plan.window - 1), plan, spectrum, window)


def measured(values, size, back=0):
    ring, plan, spectrum, window = (np.zeros(1, kind)[0] for kind in (RING, PLAN, SPECTRUM, WINDOW))
    plan["window"], plan["traffic_band"], plan["slow_band"] = size, (0, 1), (0, 0.5)
    _measure(ring, plan, spectrum, window, values, back)
    return window


@pytest.mark.parametrize("size", [8, 16, 32])
@pytest.mark.parametrize("back", [0, 3])
@pytest.mark.parametrize("offset", [0, 1e12])
def test_a_windows_statistics_are_numpys_after_the_ring_has_wrapped(size, back, offset):
    values = np.random.default_rng(size).poisson(4, 321).astype(float)
    window = measured(values + offset, size, back)
    span = values[320 - (back + 1) * size : 321 - back * size]
    steps = np.diff(span)
    magnitudes = np.abs(np.fft.rfft(steps, norm="ortho"))[1:]
    expected = {
        "drift": steps.mean(),
        "energy": np.mean(steps**2),
        "stillness": np.mean(steps == 0),
        "wafm": magnitudes.mean(),
        "band_ratio": magnitudes[: size // 4].mean() / magnitudes.mean(),
    }
    if size < 16:  # Too few frequencies to have a shape.
        expected["band_ratio"] = np.nan
    assert {name: window[name] for name in expected} == pytest.approx(expected, nan_ok=True)
    assert window["mean"] - offset == span[1:].mean()


def test_a_window_that_never_moves_has_no_spectrum():
    window = measured(np.full(33, 7.0), 32)
    assert (window["mean"], window["wafm"], window["stillness"]) == (7, 0, 1)
    assert np.isnan(window["band_ratio"])
