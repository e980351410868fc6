"""All that is known of one evenly sampled stream, and the space in which its kernels work."""

from queuewatch.detectors.arrays import record
from queuewatch.detectors.baselines.seasonal import OUTLOOK
from queuewatch.detectors.charts.comeback import COMEBACK
from queuewatch.detectors.statistics import WINDOW
from queuewatch.detectors.usual.summary import PAST
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.stream.flows import ROLES
from queuewatch.stream.watch.evidence import EVIDENCE, SIGNAL
from queuewatch.stream.watch.history import HISTORY
from queuewatch.stream.watch.learning import REGIME
from queuewatch.stream.watch.ring import RING
from queuewatch.stream.watch.sizing import PLAN

WATCH = record(
    index="i8",  # Of the sample in hand, missing ones counted.
    points="i8",  # Samples that had a value.
    last="f8",
    adjacent="?",  # `last` is the sample just before, so a step can be taken from it.
    lonely="i8",  # Samples in a row that were not adjacent to another.
    first_hour="f8",  # The hour on the local clock at sample 0, counted from a Monday.
    next_look="f8",  # The index at which the slot ends, or a young stream is fitted.
    fit_at="f8",  # The points at which it has grown enough for a new fit.
    plan=PLAN,
    # The control charts.
    withheld="u1",  # Why the window in progress is to raise no alarm; see `history.REASONS`.
    score="f8",
    away="?",  # The feed has left the regime that it knew.
    returned_at="i8",  # Windows in the history when the feed last came home.
    rose="?",  # The direction of the latest signal.
    far_out="f8",  # Windows in a row that would alone carry a chart near its limit.
    recent_alarms="f8",
    hesitated="i8",  # Windows in a row with a signal that was withheld.
    seasonal="?",  # The current regime follows the fit's pattern.
    scheduled="?",  # The fit has a job at this hour, which is for the check alone.
    outlook=OUTLOOK,
    ring=RING,
    current=REGIME,
    home=REGIME,  # The one that the feed has left, or else the current one when it was last calm.
    comeback=COMEBACK,
    history=HISTORY,
)

# Working space, shared by all the streams of one engine.
SCRATCH = record(
    spectrum=SPECTRUM,
    window=WINDOW,
    flows=("f8", len(ROLES)),
    past=PAST,
    news="u1",
    signal=SIGNAL,  # Describes the news.
    evidence=EVIDENCE,
    incident="i8",  # The address of the callback that wakes it.
    plans=(PLAN, 2),  # The latest that was derived: before, and after.
)
