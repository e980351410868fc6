"""All that is known of one evenly sampled stream, and the working space for advancing it."""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.baselines.seasonal import OUTLOOK
from queuewatch.detectors.baselines.week import WEEK
from queuewatch.detectors.charts.comeback import COMEBACK
from queuewatch.detectors.jumps import JUMPS
from queuewatch.detectors.stalls import STALLS
from queuewatch.detectors.statistics import (
    CHARTED,
    WINDOW,
)
from queuewatch.detectors.troughs import TROUGHS
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.stream.watch.findings import FINDING, FINDINGS
from queuewatch.stream.watch.history import HISTORY
from queuewatch.stream.watch.learning import REGIME
from queuewatch.stream.watch.ring import RING
from queuewatch.stream.watch.sizing import PLAN

WATCH = record(
    index="i8",  # Of the sample in hand, missing ones counted.
    points="i8",  # Samples that had a value.
    last="f8",
    adjacent="?",  # `last` is the sample just before, so a step can be taken from it.
    lonely="i8",
    jump_limit="f8",  # A step up to this size needs no attention.
    spoiled="?",  # The window in progress is neither to be judged nor learned.
    habitual="?",  # It has a jump that is usual for this feed.
    score="f8",
    congestion="f8",  # The score of the load, before the stall in progress began.
    floor="f8",
    lowest="f8",  # In the windows that had no jump, since a backlog last drained.
    last_drain="i8",  # The sample at which it did.
    cycle="i8",  # Samples between the last two drains.
    drains="i8",
    tooth="f8",  # How far the last one fell.
    away="?",
    firing="?",
    announced="?",  # An alarm has been reported, and no recovery since.
    growing="?",  # A growing backlog has been reported, and is still above `drained_at`.
    drained_at="f8",
    fired_at="i8",
    returned_at="i8",  # Windows in the history at the last recovery.
    left="f8",  # The level before the latest alarm.
    rose="?",  # Its direction.
    level_reported="?",  # It was about the level, or the level soon followed.
    signal=("f8", CHARTED),  # The residuals of the window that left home.
    recent_alarms="f8",
    hesitated="i8",  # Windows in a row with a signal and no alarm.
    settle_after=("f8", 2),  # Samples, for a steady and for a seasonal feed.
    first_hour="f8",  # The hour of the week at sample 0.
    hours_per_sample="f8",
    follows_clock="?",
    seasonal="?",  # The current regime is a seasonal one.
    passed_day="i8",  # One more than a weekday that turned out to be of a new kind.
    plan=PLAN,
    ring=RING,
    current=REGIME,
    checkpoint=REGIME,  # The current regime as it was when last calm.
    home=REGIME,
    alarm=FINDING,  # The one that left home.
    comeback=COMEBACK,
    jumps=JUMPS,
    stalls=STALLS,
    troughs=TROUGHS,
    history=HISTORY,
    hour=OUTLOOK,
    week=WEEK,
)

# Working space, shared by all the streams of one engine.
SCRATCH = record(
    spectrum=SPECTRUM,
    window=WINDOW,
    early_window=WINDOW,
    outlook=OUTLOOK,
    shift=("f8", CHARTED),
    finding=FINDING,
    findings=FINDINGS,
)


def new_scratch() -> Record:
    return np.zeros(1, SCRATCH)
