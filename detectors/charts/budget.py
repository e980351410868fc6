"""How the false alarms that were asked for are shared out among the charts.

The shares need not add up to 1, because neighbouring charts mostly alarm together. They were set by
simulation, so that unchanged feeds raise a little fewer alarms than asked for, the check's too.
"""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.charts import RUNGS, WEIGHTS
from queuewatch.detectors.charts.run_lengths import cusum_limit, ewma_limit
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import CHARTED, PACE, SERVICE

# Fast charts get few: a large change crosses any limit soon, and their tails are the least normal.
_RUNG_SHARES = np.array([0.02, 0.02, 0.05, 0.1, 0.15, 0.2, 0.15, 0.1])
_CUSUM_SHARE = 1.25
CUSUM_SLACK = 0.26  # In sigmas of one window: for a change that takes some 35 windows to show.

# By statistic, in the order of `statistics.NAMES`. A seasonal feed has fewer charts, and its
# level is what matters most.
_STEADY_SHARES = np.array([0.26, 0.3, 0.24, 0.125, 0.09])
# In a window of a few samples, the other statistics are mostly tail.
_SHORT_WINDOW_SHARES = np.array([0.26, 0.4, 0.0, 0.0, 0.0])
_SEASONAL_SHARES = np.array([0.1, 1.0, 0.1, 0.0, 0.0])

# The further out a limit lies, the less the normal tail is to be trusted there.
_USUAL_RUN_LENGTH, _CAUTION = 800.0, 0.33

# The textbook limits, in sigmas.
BUDGET = record(ewma=("f4", (CHARTED, RUNGS)), cusum=("f4", CHARTED))


@routine
def share_budget(budget: Record, run_length: float, seasonal: bool, short: bool) -> None:
    """Set the textbook limits so that all charts together alarm once in `run_length` windows."""
    caution = max(run_length / _USUAL_RUN_LENGTH, 1.0) ** _CAUTION
    shares = _SEASONAL_SHARES if seasonal else _SHORT_WINDOW_SHARES if short else _STEADY_SHARES
    for statistic in range(CHARTED):
        own = caution * run_length / shares[statistic] if shares[statistic] else np.inf
        of_cusum = np.inf if seasonal else max(own / _CUSUM_SHARE, 50.0)
        budget.cusum[statistic] = cusum_limit(CUSUM_SLACK, of_cusum)
        for rung in range(RUNGS):
            budget.ewma[statistic, rung] = ewma_limit(WEIGHTS[rung], own / _RUNG_SHARES[rung])
    # One odd window throws a regressed statistic far out, and shows in the other two if it matters.
    budget.ewma[SERVICE, 0] = budget.ewma[PACE, 0] = np.inf
