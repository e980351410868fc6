"""How the charts leave a regime and come back to it.

When a chart signals, the old regime is kept as `home` and a new one is learned. If the feed comes
home, it has all that was known of it there. If the new regime lasts, the old one is dropped.
"""

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.charts.charts import clear_charts
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record, copy_record
from queuewatch.stream.watch.evidence import CHANGED_AGAIN, LEFT


@routine
def leave(watch: Record, scratch: Record, windows: int) -> None:
    """Start a new regime, because of the signal that `diagnose` has described."""
    comeback, signal = watch.comeback, scratch.signal
    scratch.news = CHANGED_AGAIN if watch.away else LEFT
    if not watch.away:
        clear_charts(watch.home.charts)
        clear_record(comeback)
        comeback.statistic, comeback.total = signal.statistic, signal.total
        comeback.signalled, comeback.weight = comeback.total / windows, windows
    watch.away, watch.rose, watch.recent_alarms = True, signal.rising, watch.recent_alarms + 1
    start_regime(watch)


@routine
def come_home(watch: Record) -> None:
    """Go back to the old regime, and forget the evidence on its charts."""
    if watch.away:
        copy_record(watch.current, watch.home)
    clear_charts(watch.current.charts)
    watch.away, watch.score, watch.returned_at = False, 0.0, watch.history.written


@routine
def accept_change(watch: Record) -> None:
    """The new regime has come to stay. It is learned now, if its windows were passed over."""
    if not (watch.away and watch.current.anchored):
        start_regime(watch)
    copy_record(watch.home, watch.current)
    watch.away, watch.returned_at = False, watch.history.written


@routine
def start_regime(watch: Record) -> None:
    clear_record(watch.current)
    watch.score, watch.hesitated = 0.0, 0
