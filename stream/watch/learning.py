"""All that is learned about one regime of a stream: its baseline, its charts and their limits."""

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.baselines.seasonal import SEASONAL, learn_seasonal
from queuewatch.detectors.baselines.steady import STEADY, fit_steady, learn_steady
from queuewatch.detectors.charts.charts import CHARTS
from queuewatch.detectors.charts.limits import NOISE, learn_noise, set_limits
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.ranks import kth_largest, median
from queuewatch.detectors.statistics import COUPLING, fit_coupling, learn_coupling
from queuewatch.stream.watch.ring import CAPACITY, step_at
from queuewatch.stream.watch.sizing import ANCHOR_WINDOWS, WARNING

_RENEWALS_PER_DOUBLING = 10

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
    if regime.renewed_at:
        learn_coupling(regime.coupling, window, 1 / min(regime.noise.windows + 1, plan.memory))
        learn_noise(regime.noise, regime.charts, window.residual, plan.memory)
    if watch.seasonal:
        learn_seasonal(regime.seasonal, 1 / min(regime.age, plan.gain_memory))
    else:
        learn_steady(regime.steady, watch.ring, start, plan.window, window, plan.memory)
    # Limits are renewed while all is calm, so that a change does not widen its own.
    wait = min(regime.noise.windows / _RENEWALS_PER_DOUBLING, CAPACITY)
    wait = wait if watch.score < WARNING else regime.noise.windows / 2 + _RENEWALS_PER_DOUBLING
    if regime.age - regime.renewed_at >= wait:
        _renew(watch)


@routine
def _renew(watch: Record) -> None:
    """Refit the current regime, and set its limits, from all that it has learned."""
    regime = watch.current
    if not watch.seasonal:
        fit_steady(regime.steady, watch.plan.window)
    fit_coupling(regime.coupling)
    budget = watch.plan.seasonal_budget if watch.seasonal else watch.plan.budget
    set_limits(regime.charts, regime.noise, budget, watch.seasonal)
    regime.renewed_at = regime.age
    if not watch.away:
        copy_record(watch.home, regime)


@routine
def anchor(watch: Record, window: Record, work: Floats) -> None:
    """Fix a steady regime's floor and typical step from its first windows, once they move."""
    regime, ring, steps, levels = watch.current, watch.ring, work[0], work[1]
    early = regime.age < min(ANCHOR_WINDOWS, CAPACITY // watch.plan.window)
    if early or (regime.anchored and (regime.steady.unit or not window.energy)):
        return
    count, moves = min(regime.age * watch.plan.window, CAPACITY), 0
    for back in range(count):
        steps[moves] = abs(ring.step[step_at(ring, back)])
        levels[back] = ring.level[step_at(ring, back)]
        moves += steps[moves] > 0
    regime.steady.floor = kth_largest(levels, count, count - 1)
    regime.steady.unit = median(steps, moves) if moves else 0.0
    regime.anchored, regime.renewed_at = True, min(regime.renewed_at, 1)
