"""All that is learned about one regime of a stream: its baseline, its charts and their limits."""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.baselines.seasonal import SEASONAL, learn_seasonal
from queuewatch.detectors.baselines.steady import (
    STEADY,
    fit_steady,
    learn_steady,
    shows_shape,
    steady_residuals,
)
from queuewatch.detectors.charts.charts import CHARTS, advance_charts
from queuewatch.detectors.charts.limits import NOISE, learn_noise, set_limits, silence
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.ranks import insert_sorted
from queuewatch.detectors.statistics import (
    BAND_RATIO,
    COUPLING,
    add_directions,
    fit_coupling,
    learn_coupling,
)
from queuewatch.stream.watch.ring import CAPACITY, measure, sort_steps, window_start

_RENEWALS_PER_DOUBLING = 10
_LONGEST_RENEWAL = 128  # Windows.
_SEASONAL_HASTE = 2.0  # The first residuals come from a poor usual week, and should fade.
_FIRST_RESIDUAL = 16  # Samples that the first fit needs.
_FAR_OUT = 20.0  # Typical steps, or quartile ranges, that make an early window an outlier.

REGIME = record(
    age="i8",  # In windows.
    anchored="?",
    renewed_at="i8",
    steady=STEADY,
    seasonal=SEASONAL,
    coupling=COUPLING,
    charts=CHARTS,
    noise=NOISE,
)


@routine
def learn(watch: Record, start: int, window: Record) -> None:
    """Add a window, which has been charted, to the current regime."""
    regime, plan = watch.current, watch.plan
    if watch.seasonal:
        known = regime.seasonal.windows
        learn_seasonal(regime.seasonal, window, plan.gain_memory)
    else:
        known = regime.steady.windows
        learn_steady(regime.steady, watch.ring, start, plan.window, window, plan.memory)
    if known * plan.window >= _FIRST_RESIDUAL:
        learn_coupling(regime.coupling, window, 1 / min(regime.noise.windows + 1, plan.memory))
        haste = _SEASONAL_HASTE if watch.seasonal else 1.0
        learn_noise(regime.noise, regime.charts, window.residual, plan.memory * haste, haste)


@routine
def first_move(regime: Record, step: float) -> None:
    """A feed that has been still is expected to come straight back, and needs a fit at once."""
    regime.steady.unit, regime.steady.pull = step, 1.0
    regime.renewed_at = -(1 << 40)


@routine
def renewal_due(regime: Record, calm: bool) -> bool:
    """Limits are renewed while all is calm, so that a change does not widen its own."""
    waited = regime.age - regime.renewed_at
    if not calm:
        return bool(waited > regime.noise.windows / 2 + 8)
    return bool(waited >= min(regime.noise.windows / _RENEWALS_PER_DOUBLING, _LONGEST_RENEWAL))


@routine
def renew(watch: Record) -> None:
    """Refit the current regime, and set its limits, from all that it has learned."""
    regime = watch.current
    if not watch.seasonal:
        fit_steady(regime.steady, watch.plan.window)
    fit_coupling(regime.coupling, regime.noise.windows + 1)
    budget = watch.plan.seasonal_budget if watch.seasonal else watch.plan.budget
    set_limits(regime.charts, regime.noise, budget, watch.seasonal)
    if not shows_shape(regime.steady, watch.plan.window):
        silence(regime.charts, BAND_RATIO)
    regime.renewed_at = regime.age


@routine
def anchor(watch: Record, scratch: Record) -> None:
    """Fix a steady regime's floor and typical step from its first windows, and learn those.

    Nothing guards these windows yet, so any that lie far out are passed over.
    """
    regime, ring, size = watch.current, watch.ring, watch.plan.window
    count = min(regime.age, CAPACITY // size)
    steps, levels = np.empty(CAPACITY), np.empty(CAPACITY)
    moves, samples = sort_steps(ring, count * size, steps), 0
    for back in range(count * size):
        samples = insert_sorted(levels, samples, ring.level[window_start(ring, 1, back)])
    unit, longest_step = steps[moves // 2], _FAR_OUT * steps[max(moves - 1, 0) * 7 // 8]
    floor = middle = levels[samples // 2]
    reach = _FAR_OUT * (levels[samples * 3 // 4] - levels[samples // 4] + unit)
    for i in range(samples):
        if levels[i] >= middle - reach:
            floor = min(floor, levels[i])
    # A known floor that is not far below is this regime's too.
    if not 0 <= floor - watch.floor <= _FAR_OUT * unit:
        watch.floor = floor
    regime.steady.floor, regime.steady.unit = watch.floor, unit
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
    regime.anchored = regime.steady.windows > 0


@routine
def anchor_scale(watch: Record) -> None:
    """Take a stream's typical step from its first windows."""
    steps = np.empty(CAPACITY)
    watch.scale.unit = steps[sort_steps(watch.ring, watch.ring.written, steps) // 2]
    watch.scale.energy = watch.scale.unit**2
