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
from queuewatch.detectors.charts import DOWN, RUNGS, UP, WEIGHTS
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.run_lengths import cusum_limit, ewma_limit, student_limit
from queuewatch.detectors.statistics import CHARTED

# How the false alarms are shared out. Fast charts get few: a large change crosses any limit soon,
# and their tails are the least normal. The shares add up to more than 1 because neighbouring
# charts mostly alarm together; the total was set by simulation on unchanged queues.
_RUNG_SHARES = np.array([0.02, 0.04, 0.1, 0.2, 0.3, 0.3, 0.3, 0.2])
_CUSUM_SHARE = 0.3
_STATISTIC_SHARES = np.array([0.25, 0.3, 0.25, 0.12, 0.08])

_CUSUM_SLACK = 0.35  # In sigmas of one window: tuned to a change that takes some 25 windows.
_CUSUM_RUNG = 4  # The EWMA with about that memory, whose corrections the CUSUM borrows.

FEWEST_WINDOWS = 6  # Before this, no variance is worth the name.

# The prior for how much the log variance grows from one rung to the next: growth fades once the
# rungs outlast the feed's memory, and is the less certain the steeper it has been.
_GROWTH_KEPT = 0.7
_GROWTH_DOUBT = 0.04
_DOUBT_PER_GROWTH = 0.4
_GROWTH_NOISE = 0.35  # Its sampling variance, times the degrees of freedom of the slower rung.

_NORMAL_TAIL = 1.596  # E[z^3] / E[z^2] over one side of a normal distribution.
_SKEW_PER_TAIL = 1.6  # Converts an excess over that into skewness, for gamma-like laws.

# The textbook limits, in sigmas.
BUDGET = record(ewma=("f4", (CHARTED, RUNGS)), cusum=("f4", CHARTED))

# What the charts have been seen to do while in control.
NOISE = record(
    windows="f8",
    power=("f8", (CHARTED, RUNGS)),  # The mean square of each EWMA.
    white=("f8", RUNGS),  # An EWMA's variance now, were the residuals white with variance 1.
    white_power=("f8", RUNGS),  # The mean of that.
    square=("f8", (2, CHARTED)),  # Moments of the residuals on each side of zero.
    cube=("f8", (2, CHARTED)),
    sigma=("f8", CHARTED),  # The long-run standard deviation of one window's residual.
)


@routine
def share_budget(budget: Record, run_length: float) -> None:
    """Set the textbook limits so that all charts together alarm once in `run_length` windows."""
    for statistic in range(CHARTED):
        own = run_length / _STATISTIC_SHARES[statistic]
        budget.cusum[statistic] = cusum_limit(_CUSUM_SLACK, own / _CUSUM_SHARE)
        for rung in range(RUNGS):
            budget.ewma[statistic, rung] = ewma_limit(WEIGHTS[rung], own / _RUNG_SHARES[rung])


@routine
def learn_noise(noise: Record, charts: Record, residual: Floats, memory: float) -> None:
    noise.windows = min(noise.windows + 1, memory)
    weight = 1 / noise.windows
    for rung in range(RUNGS):
        noise.white[rung] = (1 - WEIGHTS[rung]) ** 2 * noise.white[rung] + WEIGHTS[rung] ** 2
        noise.white_power[rung] += weight * (noise.white[rung] - noise.white_power[rung])
    for statistic in range(CHARTED):
        for rung in range(RUNGS):
            power = charts.ewma[statistic, rung] ** 2
            noise.power[statistic, rung] += weight * (power - noise.power[statistic, rung])
        for side in range(2):
            size = max(0.0, (1 - 2 * side) * residual[statistic])
            noise.square[side, statistic] += weight * (size**2 - noise.square[side, statistic])
            noise.cube[side, statistic] += weight * (size**3 - noise.cube[side, statistic])


@routine
def set_limits(charts: Record, noise: Record, budget: Record) -> None:
    """Bring the limits up to date. A textbook limit of infinity leaves its chart off."""
    for statistic in range(CHARTED):
        if noise.windows >= FEWEST_WINDOWS and noise.power[statistic, 0] > 0:
            _climb(charts, noise, budget, statistic)


@routine
def _climb(charts: Record, noise: Record, budget: Record, statistic: int) -> None:
    """Walk up one statistic's rungs, carrying the variance along with the doubt about its log."""
    measured = variance = noise.power[statistic, 0] / noise.white_power[0]
    doubt = 2 / noise.windows
    tails = _tail(noise, statistic, UP), _tail(noise, statistic, DOWN)
    growth = widening = wander = 0.0
    for rung in range(RUNGS):
        weight = WEIGHTS[rung]
        if rung > 0:
            below, measured = measured, noise.power[statistic, rung] / noise.white_power[rung]
            growth, growth_doubt = _weigh_growth(
                math.log(measured / below), growth, noise.windows * weight, rung
            )
            variance *= math.exp(growth)
            doubt += growth_doubt
        textbook = budget.ewma[statistic, rung]
        deviation = math.sqrt(variance * weight / (2 - weight))
        degrees = max(2 / doubt, 2.0)
        normal = deviation * student_limit(textbook, degrees)
        skewed = (textbook**2 - 1) / 6 * weight * (2 - weight) / (3 - 3 * weight + weight**2)
        for side in range(2):
            limit = max(normal + skewed * tails[side], 0.85 * normal)
            usable = noise.windows * weight >= 1 and math.isfinite(textbook)
            charts.per_limit[side, statistic, rung] = 1 / limit if usable else 0.0
        if rung == _CUSUM_RUNG:
            noise.sigma[statistic] = math.sqrt(variance)
            widening = student_limit(3.5, degrees) / 3.5
        wander = 3 * deviation
    sigma = noise.sigma[statistic] * widening
    for side in range(2):
        # A CUSUM never forgets a drift above its slack, so the slack must cover the slowest wander.
        charts.slack[side, statistic] = max(_CUSUM_SLACK * sigma, wander)
        limit = budget.cusum[statistic] * (sigma + 2 / 3 * _CUSUM_SLACK * max(tails[side], 0.0))
        usable = noise.windows * WEIGHTS[_CUSUM_RUNG] >= 1
        charts.per_cusum_limit[side, statistic] = 1 / limit if usable else 0.0
        if not usable:
            charts.cusum[side, statistic] = 0.0


@routine
def _weigh_growth(measured: float, before: float, degrees: float, rung: int) -> tuple[float, float]:
    """The posterior mean and variance of one rung's growth in log variance."""
    prior = _GROWTH_KEPT * before
    prior_doubt = (_GROWTH_DOUBT + _DOUBT_PER_GROWTH * abs(before)) ** 2
    noise = _GROWTH_NOISE / degrees
    # The prior has heavy tails: a measurement far above it is believed.
    prior_doubt = max(prior_doubt, max(measured - prior, 0.0) ** 2 - 3 * noise)
    trust = prior_doubt / (prior_doubt + noise)
    return prior + trust * (measured - prior), trust * noise


@routine
def _tail(noise: Record, statistic: int, side: int) -> float:
    """Skewness towards `side`, times sigma: about the size of one rare large residual."""
    square = noise.square[side, statistic]
    if square <= 0:
        return 0.0
    sigma = math.sqrt(noise.power[statistic, 0])
    return float(_SKEW_PER_TAIL * (noise.cube[side, statistic] / square - _NORMAL_TAIL * sigma))
