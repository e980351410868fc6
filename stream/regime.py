"""All that is learned about one regime of a stream: its baseline, its charts and their limits."""

import math

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts import CHARTS, advance_charts
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.jumps import JUMPS
from queuewatch.detectors.limits import NOISE, learn_noise, set_limits
from queuewatch.detectors.ranks import insert_sorted
from queuewatch.detectors.seasonal import SEASONAL, learn_seasonal
from queuewatch.detectors.statistics import COUPLING, add_directions, fit_coupling, learn_coupling
from queuewatch.detectors.steady import STEADY, fit_steady, learn_steady, steady_residuals
from queuewatch.stream.ring import CAPACITY, measure, window_start

WARNING = 0.7  # The score from which a change is suspected.
_CALM = 0.6  # Limits are renewed below this score, so that a change does not widen its own limits.
_RENEWALS_PER_DOUBLING = 16
_LONGEST_RENEWAL = 128  # Windows.
_FIRST_RESIDUAL = 16  # Samples that the first fit needs.
_FAR_OUT = 20.0  # Typical steps, or quartile ranges, that make an early window an outlier.
_NEAR_FLOOR = 40.0  # Typical steps within which a known floor is taken to be this regime's too.

REGIME = record(
    age="i8",  # In windows.
    anchored="?",
    renewed_at="i8",
    steady=STEADY,
    seasonal=SEASONAL,
    coupling=COUPLING,
    charts=CHARTS,
    noise=NOISE,
    jumps=JUMPS,
)


@routine
def learn(watch: Record, start: int, window: Record) -> None:
    """Add a window, which has been charted, to the current regime."""
    regime, plan = watch.current, watch.plan
    if watch.seasonal:
        known = regime.seasonal.windows
        learn_seasonal(regime.seasonal, window, plan.memory)
    else:
        known = regime.steady.windows
        if not regime.steady.unit and window.largest_step:
            regime.steady.unit, regime.renewed_at = window.largest_step, -(1 << 40)
        learn_steady(regime.steady, watch.ring, start, plan.window, window, plan.memory)
    if known * plan.window >= _FIRST_RESIDUAL:
        learn_coupling(regime.coupling, window, 1 / min(regime.noise.windows + 1, plan.memory))
        learn_noise(regime.noise, regime.charts, window.residual, plan.memory)


@routine
def renewal_due(regime: Record, score: float) -> bool:
    waited = regime.age - regime.renewed_at
    if score >= _CALM:
        return bool(waited > regime.noise.windows / 2 + 8)
    return bool(waited >= min(regime.noise.windows / _RENEWALS_PER_DOUBLING, _LONGEST_RENEWAL))


@routine
def renew(watch: Record) -> None:
    """Refit the current regime, and set its limits, from all that it has learned."""
    regime = watch.current
    if not watch.seasonal:
        fit_steady(regime.steady, watch.plan.window)
    fit_coupling(regime.coupling, regime.noise.windows + 1)
    set_limits(regime.charts, regime.noise, watch.plan.budget)
    regime.renewed_at = regime.age


@routine
def anchor(watch: Record, scratch: Record) -> None:
    """Fix a steady regime's floor and typical step from its first windows, and learn those.

    Nothing guards these windows yet, so any that lie far out are passed over.
    """
    regime, ring, size = watch.current, watch.ring, watch.plan.window
    count = min(regime.age, watch.plan.anchor_windows)
    steps, levels = np.empty(CAPACITY), np.empty(CAPACITY)
    moves = samples = 0
    for back in range(count):
        start = window_start(ring, size, back)
        for i in range(start, start + size):
            samples = insert_sorted(levels, samples, ring.level[i])
            if ring.step[i]:
                moves = insert_sorted(steps, moves, abs(ring.step[i]))
    unit = steps[(moves - 1) // 2] if moves else 0.0
    longest_step = _FAR_OUT * steps[(moves - 1) * 7 // 8] if moves else 0.0
    middle = levels[samples // 2]
    reach = _FAR_OUT * (levels[samples * 3 // 4] - levels[samples // 4] + unit)
    floor = middle
    for i in range(samples):
        if levels[i] >= middle - reach:
            floor = min(floor, levels[i])
    if 0 <= floor - watch.floor <= _NEAR_FLOOR * unit:
        floor = watch.floor
    watch.floor = regime.steady.floor = floor
    regime.steady.unit, regime.anchored = unit, True
    window = scratch.early_window
    for back in range(count - 1, -1, -1):
        start = window_start(ring, size, back)
        measure(ring, start, watch.plan, scratch.spectrum, window)
        if window.largest_step > longest_step or abs(window.mean - middle) > reach:
            continue
        if regime.steady.windows * size >= _FIRST_RESIDUAL:
            steady_residuals(regime.steady, ring.level, start, size, window)
            add_directions(regime.coupling, window)
            advance_charts(regime.charts, window.residual)
        learn(watch, start, window)
        renew(watch)
    regime.anchored = regime.steady.windows > 0 and math.isfinite(regime.steady.wafm)
