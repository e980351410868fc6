"""Whether a feed has returned to the regime that it left.

Windows go on being compared with the old baseline. A CUSUM of the likelihood ratio, old regime
against the departure seen so far, finds a return. A departure that was a false alarm or a brief
spike has nothing to return from, so it ends once enough windows have shown no difference.
"""

import math

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.charts.charts import advance_charts
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED

_ALIKE = 2.8  # Sigmas within which a stretch of windows passes for the old regime.
_TELLING = 0.2  # Of a typical window's information.
_NOISIEST = 3.0  # The new regime's variance counts up to this many times the old one's.

# Sums of residuals in sigmas, each weighted by its window's exposure.
COMEBACK = record(
    prior=("f8", CHARTED),  # Over the windows that raised the alarm.
    prior_weight="f8",
    away=("f8", CHARTED),  # Over the windows since.
    away_squared=("f8", CHARTED),
    away_weight="f8",
    away_windows="f8",
    back=("f8", CHARTED),  # Over the CUSUM's present excursion.
    back_weight="f8",
    back_windows="i8",
    evidence="f8",  # The CUSUM, in nats.
    telling="?",  # The last window would have shown the departure plainly.
    calm_windows="f8",
    patience="f8",  # Windows before a departure can end for want of a difference.
)


@routine
def follow_comeback(comeback: Record, window: Record, charts: Record, calm_score: float) -> None:
    """Add a window whose residuals are those of the old baseline, which owns `charts`."""
    calm = advance_charts(charts, window.residual) < calm_score
    # A quiet night says little about whether the day's traffic is back.
    telling = min(window.exposure**2, 1.0) if comeback.prior_weight else 1.0
    comeback.calm_windows = comeback.calm_windows + telling if calm else 0.0
    comeback.telling, sigma = telling > _TELLING, charts.sigma
    exposure, shift, best = window.exposure, 0.0, 0
    for statistic in range(CHARTED):
        total = comeback.prior[statistic] + comeback.away[statistic]
        mean = total / max(comeback.prior_weight + comeback.away_weight, 1.0)
        if abs(mean) > abs(shift):
            shift, best = mean, statistic
    explained = comeback.away[best] ** 2 / max(comeback.away_weight, 1e-9)
    variance = (comeback.away_squared[best] - explained + 4) / (comeback.away_windows + 4)
    for statistic in range(CHARTED):
        value = window.residual[statistic] / sigma[statistic] if sigma[statistic] > 0 else 0.0
        comeback.away[statistic] += exposure * value
        comeback.away_squared[statistic] += value * value
        comeback.back[statistic] += exposure * value
        if statistic == best:
            expected = exposure * shift
            ratio = expected * (expected / 2 - value) / min(max(variance, 1.0), _NOISIEST)
            comeback.evidence += ratio
    comeback.away_weight += exposure**2
    comeback.away_windows += 1
    comeback.back_weight += exposure**2
    comeback.back_windows += 1
    # A stretch that fits neither regime is no start of a return.
    if comeback.evidence <= 0 or not _within(comeback.back, comeback.back_weight, 2 * _ALIKE):
        comeback.evidence = comeback.back_weight = 0.0
        comeback.back_windows = 0
        for statistic in range(CHARTED):
            comeback.back[statistic] = 0.0


@routine
def has_returned(comeback: Record, evidence_needed: float) -> bool:
    enough = comeback.evidence > evidence_needed and comeback.back_weight >= 2 and comeback.telling
    return bool(enough and _within(comeback.back, comeback.back_weight, _ALIKE))


@routine
def never_left(comeback: Record) -> bool:
    waited = comeback.away_windows >= comeback.patience
    return bool(waited and comeback.calm_windows >= comeback.patience / 3)


@routine
def has_turned(comeback: Record, charts: Record, statistic: int) -> bool:
    """Whether the statistic that raised the alarm is now beyond its limit on the other side."""
    if statistic >= CHARTED:
        return False
    score = charts.score[statistic]
    return bool(abs(score) >= 1 and score * comeback.prior[statistic] < 0)


@routine
def _within(sums: Floats, weight: float, sigmas: float) -> bool:
    furthest = 0.0
    for total in sums:
        furthest = max(furthest, abs(total))
    return furthest <= sigmas * math.sqrt(weight)
