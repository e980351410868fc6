"""Control limits that hold on a real feed.

The textbook limit assumes independent normal residuals of known variance. Three corrections, all
learned from the feed, remove those assumptions:

- Each rung of EWMAs has its own long-run variance, so memory and wander widen the slow charts.
- That variance is an estimate, so the limit is Student's. It starts wide and tightens.
- A heavy tail pushes the limit out on its own side, by the Cornish-Fisher term.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.charts.budget import CUSUM_SLACK
from queuewatch.detectors.charts.charts import DOWN, RUNGS, UP, WEIGHTS
from queuewatch.detectors.charts.run_lengths import student_limit
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED

_FEWEST_WINDOWS = 6  # Before this, no variance is worth the name.
_SMALLEST_POWER = 1e-150  # Below this a statistic has stopped moving, and its cube would underflow.
_CUSUM_RUNG = RUNGS // 2  # This EWMA has about the CUSUM's memory, and lends it its corrections.

# The prior for how much the log variance grows from one rung to the next: growth fades once the
# rungs outlast the feed's memory, and is the less certain the steeper it has been.
_GROWTH_KEPT = 0.7
_GROWTH_NOISE = 0.35  # Its sampling variance, times the degrees of freedom of the slower rung.
_SURPRISE = 8.0  # Sampling variances from the prior at which the data begin to overrule it.

# Of an EWMA of white residuals, by rung: its variance, and its first Cornish-Fisher coefficient.
_EWMA_VARIANCE = WEIGHTS / (2 - WEIGHTS)
_EWMA_SKEW = WEIGHTS * (2 - WEIGHTS) / (3 - 3 * WEIGHTS + WEIGHTS**2) / 6

_NORMAL_TAIL = math.sqrt(8 / math.pi)  # E[z^3] / E[z^2] over one side of a normal distribution.
_SKEW_PER_TAIL = 1.6  # Converts an excess over that into skewness, for gamma-like laws.
# One rare event, such as a long service, spreads over several windows and so looks small in each.
# Memory therefore multiplies the tail, up to this many windows.
_LONGEST_TAIL = 2.5

# What the charts have been seen to do while in control.
NOISE = record(
    windows="f8",
    power=("f8", (CHARTED, RUNGS)),  # The mean square of each EWMA.
    white=("f8", RUNGS),  # An EWMA's variance now, were the residuals white with variance 1.
    white_power=("f8", RUNGS),  # The mean of that.
    square=("f8", (2, CHARTED)),  # Moments of the residuals on each side of zero.
    cube=("f8", (2, CHARTED)),
)


@routine
def learn_noise(noise: Record, charts: Record, residual: Floats, memory: float) -> None:
    """Add a charted window."""
    noise.windows = min(noise.windows + 1, memory)
    weight = 1 / noise.windows
    for rung in range(RUNGS):
        noise.white[rung] = (1 - WEIGHTS[rung]) ** 2 * noise.white[rung] + WEIGHTS[rung] ** 2
        noise.white_power[rung] += weight * (noise.white[rung] - noise.white_power[rung])
    power, ewma = noise.power.flat, charts.ewma.flat  # One flat loop vectorises.
    for i in range(np.uint64(CHARTED * RUNGS)):
        power[i] += weight * (ewma[i] ** 2 - power[i])
    learn_tails(noise, residual, 1.0)


@routine
def learn_tails(noise: Record, residual: Floats, shrink: float) -> None:
    weight = 1 / noise.windows
    for statistic in range(CHARTED):
        for side in range(2):
            size = max(0.0, (1 - 2 * side) * shrink * residual[statistic])
            noise.square[side, statistic] += weight * (size**2 - noise.square[side, statistic])
            noise.cube[side, statistic] += weight * (size**3 - noise.cube[side, statistic])


@routine
def set_limits(charts: Record, noise: Record, budget: Record, seasonal: bool) -> None:
    """Bring the limits up to date. A textbook limit of infinity leaves its chart off."""
    for statistic in range(CHARTED):
        if noise.windows >= _FEWEST_WINDOWS and noise.power[statistic, 0] > _SMALLEST_POWER:
            _climb(charts, noise, budget, statistic, seasonal)


@routine
def _climb(charts: Record, noise: Record, budget: Record, statistic: int, seasonal: bool) -> None:
    """Walk up one statistic's rungs, carrying the variance along with the doubt about its log."""
    measured = variance = fastest = noise.power[statistic, 0]
    sigma = math.sqrt(fastest)
    third = (noise.cube[UP, statistic] + noise.cube[DOWN, statistic]) / sigma**3
    kurtosis = max(3 * (third / _NORMAL_TAIL) ** 2, 3.0)
    doubt = (kurtosis - 1) / noise.windows
    tails = _tail(noise, statistic, UP), _tail(noise, statistic, DOWN)
    growth = cusum_sigma = 0.0
    for rung in range(RUNGS):
        weight = WEIGHTS[rung]
        if rung > 0:
            below, measured = measured, noise.power[statistic, rung] / noise.white_power[rung]
            growth, growth_doubt = _weigh_growth(measured / below, growth, noise.windows * weight)
            variance, doubt = variance * math.exp(growth), doubt + growth_doubt
        textbook, degrees = budget.ewma[statistic, rung], max(2 / doubt, _FEWEST_WINDOWS)
        if rung == _CUSUM_RUNG:
            charts.sigma[statistic] = math.sqrt(variance)
            cusum_sigma = math.sqrt(variance) * student_limit(3.5, degrees) / 3.5
        if noise.windows * weight < 1:  # The feed has not outlasted this chart's memory.
            continue
        normal = math.sqrt(variance * _EWMA_VARIANCE[rung]) * student_limit(textbook, degrees)
        per_tail = (textbook**2 - 1) * _EWMA_SKEW[rung]
        lasting = 1.0 if seasonal else min(max(variance / fastest, 1.0), _LONGEST_TAIL)
        for side in range(2):
            tail = lasting * tails[side]
            limit = normal + per_tail * tail
            charts.per_limit[side, statistic, rung] = 1 / limit if textbook < math.inf else 0.0
            if rung == _CUSUM_RUNG:
                limit = budget.cusum[statistic] * (cusum_sigma + CUSUM_SLACK * tail / 1.5)
                charts.per_cusum_limit[side, statistic] = 1 / limit
    # A CUSUM never forgets a drift above its slack, so the slack must cover the slowest wander.
    wander = 3 * math.sqrt(variance * _EWMA_VARIANCE[RUNGS - 1])
    charts.slack[statistic] = max(CUSUM_SLACK * cusum_sigma, wander)


@routine
def _weigh_growth(ratio: float, before: float, degrees: float) -> tuple[float, float]:
    """The posterior mean and variance of one rung's growth in log variance."""
    measured, prior, noise = math.log(ratio), _GROWTH_KEPT * before, _GROWTH_NOISE / degrees
    prior_doubt = max((before - prior) ** 2, (measured - prior) ** 2 - _SURPRISE * noise)
    trust = prior_doubt / (prior_doubt + noise)
    return prior + trust * (measured - prior), trust * noise


@routine
def _tail(noise: Record, statistic: int, side: int) -> float:
    """Skewness towards `side`, times sigma: about the size of one rare large residual."""
    square = noise.square[side, statistic]
    if square <= 0:
        return 0.0
    sigma = math.sqrt(noise.power[statistic, 0])
    excess = noise.cube[side, statistic] / square - _NORMAL_TAIL * sigma
    return float(_SKEW_PER_TAIL * max(excess, 0.0))
