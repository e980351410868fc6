"""What the control charts know of one evenly sampled stream, and the space in which they work."""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.habits import DRAFTS
from queuewatch.detectors.baselines.seasonal import OUTLOOK
from queuewatch.detectors.baselines.week import WEEK
from queuewatch.detectors.charts.charts import CHARTS
from queuewatch.detectors.charts.comeback import COMEBACK
from queuewatch.detectors.charts.spikes import SCALE
from queuewatch.detectors.charts.stalls import STALLS
from queuewatch.detectors.statistics import CHARTED, WINDOW
from queuewatch.detectors.wafm import SPECTRUM
from queuewatch.stream.flows import ROLES
from queuewatch.stream.watch.findings import FINDING, FINDINGS, SIGNAL
from queuewatch.stream.watch.history import HISTORY
from queuewatch.stream.watch.learning import REGIME
from queuewatch.stream.watch.ring import RING
from queuewatch.stream.watch.sizing import PLAN

# Where the feed is: in the regime it knows, away from it, or in a new one that has lasted.
AT_HOME, AWAY, MOVED = range(3)
# What a window can tell the incident.
NO_NEWS, LEFT, CHANGED_AGAIN, CAME_HOME = range(4)

WATCH = record(
    index="i8",  # Of the sample in hand, missing ones counted.
    points="i8",  # Samples that had a value.
    last="f8",
    adjacent="?",  # `last` is the sample just before, so a step can be taken from it.
    lonely="i8",  # Samples in a row that were not adjacent to another.
    withheld="u1",  # Why the window in progress is to raise no alarm; see `withholding`.
    score="f8",
    congestion="f8",  # The score of the load, before the stall in progress began.
    floor="f8",  # The level of an empty queue.
    negligible="f8",  # The level under which a change is nothing beside the usual backlogs.
    familiar="f8",  # The level up to which an excursion is no news to the ladder.
    erratic="?",  # Excused backlogs are too short or too irregular to be part of the usual week.
    place="u1",
    fired_at="i8",  # The sample of the latest signal.
    returned_at="i8",  # Windows in the history when the feed last came home.
    rose="?",  # The direction of the latest signal.
    level_reported="?",  # That signal was about the level, or the level soon followed.
    signal=("f8", CHARTED),  # The residuals of the window that left home.
    recent_alarms="f8",
    hesitated="i8",  # Windows in a row with a signal that was withheld.
    first_hour="f8",  # The hour on the local clock at sample 0, counted from a Monday.
    hours_per_sample="f8",
    follows_clock="?",  # The week shows a pattern.
    seasonal="?",  # The current regime uses that pattern.
    passed_day="i8",  # A weekday, counted from 1, that has turned out to be unlike the others.
    plan=PLAN,
    ring=RING,
    current=REGIME,
    checkpoint=REGIME,  # The current regime as it was when last calm.
    home=REGIME,
    alarm=SIGNAL,  # The one that left home.
    comeback=COMEBACK,
    scale=SCALE,
    stalls=STALLS,
    history=HISTORY,
    hour=OUTLOOK,
    week=WEEK,
)

# Working space, shared by all the streams of one engine.
SCRATCH = record(
    spectrum=SPECTRUM,
    window=WINDOW,
    early_window=WINDOW,
    ring=RING,
    charts=CHARTS,
    drafts=DRAFTS,
    outlook=OUTLOOK,
    shift=("f8", CHARTED),
    flows=("f8", len(ROLES)),
    news="u1",
    signal=SIGNAL,  # Describes the news.
    finding=FINDING,
    findings=FINDINGS,
    plans=(PLAN, 2),  # The latest that was derived: before, and after.
)


def new_scratch() -> Record:
    return np.zeros(1, SCRATCH)
