"""The statistics that are charted, and what is measured in a window to make them.

A baseline turns a window into three residuals: of waFm, of the batch mean and of the band ratio.
The first two are correlated, since more traffic also means more congestion. Each is therefore
charted a second time with the other regressed out, which makes four directions, about 45 degrees
apart, in the plane of arrival rate and service rate.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

# The first five have control charts. The next two are a sudden and a lasting
# backlog. The last three need flows or a stated limit.
NAMES: tuple[str, ...] = ("wafm", "batch_mean", "service", "pace", "band_ratio", "jump", "trough")
NAMES += ("flow", "limit", "leak")
WAFM, BATCH_MEAN, SERVICE, PACE, BAND_RATIO, JUMP, TROUGH, FLOW, LIMIT, LEAK = range(len(NAMES))
CHARTED = NAMES.index("jump")

# What a window needs for its spectrum to have a shape: samples, and steps other than zero.
SHORTEST_SHAPED, FEWEST_MOVES = 16, 4

WINDOW = record(
    mean="f8",  # The batch mean.
    drift="f8",  # The mean step.
    energy="f8",  # The mean squared step.
    stillness="f8",  # The share of steps that are zero.
    wafm="f8",
    band_ratio="f8",  # waFm of the slow band over that of the traffic band; NaN if nothing moved.
    residual=("f8", CHARTED),
    expected="f8",  # The baseline's level.
    expected_wafm="f8",
)

# Second moments of the residuals of waFm and the batch mean, and the slopes that follow.
COUPLING = record(wafm="f8", batch_mean="f8", both="f8", mean_per_wafm="f8", wafm_per_mean="f8")

# At most this share of the variance is regressed out. What is left beyond it is mostly outliers.
_MOST_EXPLAINED = 0.62


@routine
def add_directions(coupling: Record, window: Record) -> None:
    """Complete a window's residuals with `service` and `pace`."""
    residual = window.residual
    residual[SERVICE] = residual[BATCH_MEAN] - coupling.mean_per_wafm * residual[WAFM]
    residual[PACE] = residual[WAFM] - coupling.wafm_per_mean * residual[BATCH_MEAN]


@routine
def learn_coupling(coupling: Record, window: Record, weight: float) -> None:
    traffic, load = window.residual[WAFM], window.residual[BATCH_MEAN]
    coupling.wafm += weight * (traffic * traffic - coupling.wafm)
    coupling.batch_mean += weight * (load * load - coupling.batch_mean)
    coupling.both += weight * (traffic * load - coupling.both)


@routine
def fit_coupling(coupling: Record) -> None:
    if coupling.wafm > 0 and coupling.batch_mean > 0:
        explained = coupling.both**2 / (coupling.wafm * coupling.batch_mean)
        kept = 1 - math.sqrt(max(1 - _MOST_EXPLAINED / max(explained, 1e-9), 0.0))
        coupling.mean_per_wafm = kept * coupling.both / coupling.wafm
        coupling.wafm_per_mean = kept * coupling.both / coupling.batch_mean
