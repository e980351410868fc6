"""One very long job is no change, although to the charts it is a long run of slow service.

So it may raise them only a little. Several in a row add up, and a stall that outlasts any job is
charted in full.
"""

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.steady import resolves_events
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.envelope import admit_level
from queuewatch.detectors.stalls import is_long_job
from queuewatch.detectors.statistics import BATCH_MEAN, SERVICE
from queuewatch.detectors.troughs import add_trough
from queuewatch.stream.watch.history import remember
from queuewatch.stream.watch.learning import learn

_WORTH = 0.2  # The share of a limit after which a job's windows are no longer charted.


@routine
def pass_over_long_job(watch: Record, start: int, window: Record) -> bool:
    """True if the window belongs to a job that has counted enough. It is then only learned."""
    regime, score = watch.current, watch.current.charts.score
    congestion = max(score[SERVICE], score[BATCH_MEAN], 0.0)
    if is_long_job(watch.stalls) and resolves_events(regime.steady):
        admit_level(regime.envelope, window.mean)
        if congestion > watch.congestion + _WORTH:
            learn(watch, start, window)
            remember(watch.history, watch.index, window, regime.charts, True)
            add_trough(watch.troughs, window.least)
            return True
    if watch.stalls.share < 1:
        watch.congestion = congestion
    return False
