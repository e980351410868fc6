"""One very long job is no change, although to the charts it is a long run of slow service.

So it may raise them only a little. Several in a row add up, and a stall that outlasts any job is
charted in full.
"""

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.steady import resolves_events
from queuewatch.detectors.charts.stalls import is_long_job
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.statistics import BATCH_MEAN, SERVICE

_WORTH = 0.2  # The share of a limit after which a job's windows are no longer charted.


@routine
def is_spent_job(watch: Record) -> bool:
    """Follow the latest window, and say whether it belongs to a job that has counted enough."""
    regime, score = watch.current, watch.current.charts.score
    congestion = max(score[SERVICE], score[BATCH_MEAN], 0.0)
    long_job = is_long_job(watch.stalls) and resolves_events(regime.steady)
    if long_job and congestion > watch.congestion + _WORTH:
        return True
    if watch.stalls.share < 1:
        watch.congestion = congestion
    return False
