"""What the kernels tell the incident, and what the incident asks of them.

All figures of one `Evidence` are taken at one moment. An alarm's fields and its sentence come from
them, and so does a stream's status.
"""

import math
from typing import NamedTuple

from queuewatch.detectors.arrays import record, record_of

# What the charts have to say.
NO_NEWS, LEFT, CHANGED_AGAIN, CAME_HOME = range(4)
# What the incident has to say to them: that their change is over, or has come to stay.
CARRY_ON, FORGET, ACCEPT = range(3)
# Why the incident is woken: to look at the queue, or to report on the feed itself.
LOOK, STALE, STUCK, RESUMED = range(4)
# Why a feed is stale: no sample comes, or all are too old, or none has a value.
SILENCE, ALL_LATE, NO_VALUES = range(3)


class Evidence(NamedTuple):
    """Times and durations are in seconds, or in samples if it is not `timed`. NaN is unknown."""

    # The stream and its settings.
    row: int = 0
    occasion: int = LOOK
    timed: bool = True
    interval: float = 1.0
    age: float = math.inf
    points: int = 0
    slot: float = 0.0  # The summary's slot, with the share of it that has passed.
    slot_length: float = 3_600.0
    max_length: float = math.inf
    max_wait: float = math.inf
    settle_after: float = math.inf
    dead_letters: bool = False
    # What is usual.
    refitted: bool = False
    seasonal: bool = False
    usual: float = 0.0
    edge: float = 0.0  # The level at which a backlog is over.
    bound: float = 0.0  # The level over which one sample is a backlog.
    usual_step: float = 0.0
    grain: float = 1.0
    trend: float = 0.0
    # What the check has found.
    high: bool = False
    low: bool = False
    stalled: bool = False
    waiting: bool = False
    silent: bool = False
    over_limit: bool = False
    losing: bool = False
    excess: float = 0.0  # The queue's height, over its bound.
    statistic: int = 0
    calm: int = 0  # Samples at a usual level since anything was found.
    passed_at: float = math.nan
    # The queue.
    time: float = 0.0
    since: float = 0.0  # When what is found began.
    samples: float = 0.0  # Those that it has lasted.
    length: float = 0.0
    recent: float = 0.0  # The mean of the last few lengths.
    mean: float = 0.0  # That of the last windows.
    highest: float = 0.0  # Since the incident was last woken.
    sudden: bool = False
    growing: bool = False  # Its low point has gone on rising.
    resting: bool = True  # It has not risen of late.
    growth: float = math.nan
    drained_in: float = math.nan
    limit_in: float = math.nan
    wafm: float = 0.0
    # Its flows.
    wait: float = math.nan
    wait_is_given: bool = False
    arrival_rate: float = math.nan
    completion_rate: float = math.nan
    earlier_rate: float = math.nan  # Of arrivals, before it began.
    consumers: float = math.nan
    completed_at: float = math.nan
    lost: float = 0.0  # Running counts.
    gained: float = 0.0
    # The charts.
    changed: bool = False
    news: int = NO_NEWS


class Signal(NamedTuple):
    """What the charts have found, if there is `news`."""

    last: int = 0  # Its last and first samples.
    change_index: int = 0
    rising: bool = True
    seasonal: bool = False
    statistic: int = 0
    cause: int = 0
    before: float = 0.0
    after: float = 0.0
    wafm_before: float = 0.0
    wafm_after: float = 0.0
    total: float = 0.0  # Of the residuals of that statistic, since the change.


EVIDENCE, SIGNAL = record_of(Evidence), record_of(Signal)

# When the incident wants to be woken, beside whenever something is newly found.
ALERT = record(
    armed="?",  # The next five are in force.
    above="f8",
    below="f8",
    at="f8",
    calm="f8",
    open_from="f8",  # The first slot that the fit is to leave out.
    floor="f8",  # The level from which a rise is measured, and what that is once `above` is passed.
    next_floor="f8",
    on_fit="?",
    refit="?",
    backlog="?",  # There is one, so a value that stands still is not a frozen feed.
    charts="u1",
    hold_until="f8",  # The charts pass over the windows until then,
    hold_reason="u1",  # for this reason.
)
