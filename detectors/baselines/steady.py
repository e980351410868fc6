"""The baseline of a feed that does not follow the clock.

A queue's length has a long memory, but its steps have almost none once the pull towards the usual
level is taken out. So the step is regressed on the level, and the batch mean is charted with the
end correction that this gives:

    residual = pull * (mean level - usual level) + mean step

A server drains a long queue no faster than a short one, so the level is capped where it fits best.
With the cap at the number of servers, the residual is the work that arrived. With no cap, it is an
AR(1) residual. The same correction turns waFm, which counts all events, into a count of arrivals.

Every residual is taken before its window is learned. Such recursive residuals are uncorrelated
and already carry the error of the estimated means (Hawkins' self-starting charts, 1987).
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import BAND_RATIO, BATCH_MEAN, FEWEST_MOVES, WAFM

# The caps that are tried, in typical steps above the floor.
_CAPS = np.array([1.0, 2.0, 3.0, 5.0, 9.0, 16.0, 32.0, np.inf])
_UNCAPPED = len(_CAPS) - 1
_WINDOWS_TO_CHOOSE = 400  # After this many the choice stands, and the other caps cost nothing.

# Single arrivals and departures show when this share of samples repeat the one before, and the
# feed is pulled back by less than this in a step; independent samples have a pull of 1.
_RESOLVED_STILLNESS = 0.3
_RESOLVED_PULL = 0.75

# waFm squared counts events. It is charted to this power, at which a Poisson count is near normal.
_POWER = 1.5

STEADY = record(
    floor="f8",  # The level of an empty queue.
    unit="f8",  # The typical step; zero until the feed has moved.
    windows="f8",
    # Means over the regime, for each cap; `height` is the capped level above the floor.
    height=("f8", len(_CAPS)),
    height_squared=("f8", len(_CAPS)),
    height_step=("f8", len(_CAPS)),
    height_energy=("f8", len(_CAPS)),
    drift="f8",
    energy="f8",
    stillness="f8",
    wafm="f8",
    traffic="f8",
    band_ratio="f8",
    moving_windows="f8",
    # The fit.
    cap="i8",
    chosen="?",
    pull="f8",
    wafm_per_drift="f8",
)


@routine
def steady_residuals(
    baseline: Record, levels: Floats, start: int, size: int, window: Record
) -> None:
    """Compare a window with the baseline. `levels[start : start + size]` precede its steps."""
    cap, height = _cap(baseline, baseline.cap), 0.0
    for i in range(np.uint64(start), np.uint64(start + size)):
        above = levels[i] - baseline.floor
        height += above if above < cap else cap
    drift = window.drift - baseline.drift
    crowding = height / size - baseline.height[baseline.cap]
    window.residual[BATCH_MEAN] = baseline.pull * crowding + drift
    window.residual[WAFM] = window.wafm**_POWER - baseline.traffic + baseline.wafm_per_drift * drift
    # If a typical window has no band ratio, a few would pass for all the shapes there are.
    shaped = baseline.moving_windows > 0 and (1 - baseline.stillness) * size >= FEWEST_MOVES
    known = shaped and not math.isnan(window.band_ratio)
    window.residual[BAND_RATIO] = window.band_ratio - baseline.band_ratio if known else 0.0
    window.expected = baseline.floor + baseline.height[_UNCAPPED]
    window.expected_wafm = baseline.wafm


@routine
def learn_steady(
    baseline: Record, ring: Record, start: int, size: int, window: Record, memory: float
) -> None:
    """Add a window, whose samples are `ring.level` and `ring.step` from `start`."""
    baseline.windows = min(baseline.windows + 1, memory)
    weight, floor = 1 / baseline.windows, baseline.floor
    for c in range(len(_CAPS)):
        if baseline.chosen and c not in (baseline.cap, _UNCAPPED):
            continue
        cap = _cap(baseline, c)
        total = squared = by_step = by_energy = 0.0
        for i in range(np.uint64(start), np.uint64(start + size)):
            above, step = ring.level[i] - floor, ring.step[i]
            height = above if above < cap else cap
            total += height
            squared += height * height
            by_step += height * step
            by_energy += height * step * step
        share, kept = weight / size, 1 - weight
        baseline.height[c] = kept * baseline.height[c] + share * total
        baseline.height_squared[c] = kept * baseline.height_squared[c] + share * squared
        baseline.height_step[c] = kept * baseline.height_step[c] + share * by_step
        baseline.height_energy[c] = kept * baseline.height_energy[c] + share * by_energy
    baseline.drift += weight * (window.drift - baseline.drift)
    baseline.energy += weight * (window.energy - baseline.energy)
    baseline.stillness += weight * (window.stillness - baseline.stillness)
    baseline.traffic += weight * (window.wafm**_POWER - baseline.traffic)
    baseline.wafm += weight * (window.wafm - baseline.wafm)
    if not math.isnan(window.band_ratio):
        baseline.moving_windows = min(baseline.moving_windows + 1, memory)
        baseline.band_ratio += (window.band_ratio - baseline.band_ratio) / baseline.moving_windows


@routine
def fit_steady(baseline: Record, size: int) -> None:
    """Choose the cap, and regress the step and its square on the capped level."""
    samples = baseline.windows * size
    # One imagined step up and straight back: a feed that has hardly moved is expected to return.
    prior = baseline.unit**2 / samples
    best = -1.0
    for c in range(len(_CAPS)):
        variance = baseline.height_squared[c] - baseline.height[c] ** 2
        restoring = max(baseline.height[c] * baseline.drift - baseline.height_step[c], 0.0)
        if (baseline.chosen and c != baseline.cap) or variance <= 1e-9 * baseline.height_squared[c]:
            continue
        explained = restoring**2 / variance
        if explained > best:
            best, baseline.cap = explained, c
            baseline.pull = (restoring + prior) / (variance + prior)
            busier = baseline.height_energy[c] - baseline.height[c] * baseline.energy
            per_step = min(max(busier / (restoring + prior), 0.0), 2 * baseline.unit)
            per_energy = _POWER / 2 * baseline.traffic / (baseline.energy + prior)
            baseline.wafm_per_drift = per_step * per_energy
    baseline.chosen = baseline.windows >= _WINDOWS_TO_CHOOSE


@routine
def resolves_events(baseline: Record) -> bool:
    """Whether the feed is a queue sampled finely enough to tell traffic from service."""
    return bool(baseline.stillness > _RESOLVED_STILLNESS and baseline.pull < _RESOLVED_PULL)


@routine
def _cap(baseline: Record, which: int) -> float:
    return math.inf if which == _UNCAPPED else float(_CAPS[which] * baseline.unit)
