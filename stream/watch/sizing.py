"""What follows from the settings, counted in samples and windows."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.charts.budget import BUDGET, share_budget
from queuewatch.detectors.charts.charts import RUNGS
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.statistics import CHARTED, NAMES, TROUGH
from queuewatch.detectors.usual.table import AUTO, TERMS, set_terms
from queuewatch.detectors.wafm import LONGEST_WINDOW
from queuewatch.stream.watch.ring import CAPACITY

# What can be left out, to measure what it contributes.
PARTS = (*NAMES[: TROUGH + 1], "shewhart", "ewma", "cusum", "envelope")
_SHEWHART, _EWMA, _CUSUM, WITHOUT_ENVELOPE = range(TROUGH + 1, len(PARTS))

DEFAULT_LEARN = CAPACITY  # Enough for the tail of the steps. The charts join as they become sound.
_FIRST_WINDOWS = 16  # That do instead, if they are fewer samples.
ANCHOR_WINDOWS = 8  # That fix the floor and the typical step of a regime, if the ring holds them.
WARNING = 0.7  # The score from which a change is suspected.
_SHORTEST_WINDOW = 4
_WINDOWS_PER_FALSE_ALARM = 512  # So that waiting for a window's end is a small part of any delay.
_WINDOWS_TO_LEARN = 32
_SHORTEST_MEMORY = 2 << RUNGS  # Windows: four times the slowest chart's.
_GAIN_MEMORY, _SHORTEST_GAIN = 36.0, 24  # Hours and windows that a seasonal gain remembers.
_FEWEST_FOR_BACKLOGS = 16  # Samples before the first fit, however little `learn` is.
SUDDEN = 3  # Samples within which a rise is a spike.
_FIRST_STALL = 1 / 6  # Hours for which work may wait, with none completed, before any is known.

PLAN = record(
    # Given.
    false_alarm_every="f8",
    learn="f8",  # NaN for the default.
    min_level="f8",
    min_change="f8",
    traffic_band=("f8", 2),
    slow_band=("f8", 2),
    seasons="i8",
    hours_per_sample="f8",
    without=("u1", len(PARTS)),
    origin="f8",  # The time of sample 0.
    interval="f8",
    timed="?",  # Times are seconds, and not samples.
    max_length="f8",  # Infinite if none is stated, and so is the next.
    max_wait="f8",
    always_alarm="?",  # No backlog is to become usual.
    dead_letters="?",
    settle_after=("f8", 2),  # For a steady and for a seasonal feed.
    # Derived.
    window="i8",  # Kept once set, since all that is learned depends on it.
    run_length="f8",  # Windows between false alarms.
    first_alarm="f8",  # Samples before any alarm.
    first_backlog="f8",  # The same, for the check.
    first_stall="f8",
    terms=TERMS,
    relearn_windows="f8",  # Windows of a new regime before its charts may alarm.
    memory="f8",  # Windows that a baseline remembers.
    gain_memory="f8",  # The same for the gain on the usual week.
    budget=BUDGET,
    seasonal_budget=BUDGET,
)


@routine
def derive_plan(plan: Record) -> None:
    """Fill in the derived fields from the given ones."""
    learn_given = not math.isnan(plan.learn)
    if not plan.window:
        to_learn = plan.learn / _WINDOWS_TO_LEARN if learn_given else LONGEST_WINDOW / 2
        to_alarm = plan.false_alarm_every / _WINDOWS_PER_FALSE_ALARM
        longest = min(to_learn, to_alarm, 1 / plan.hours_per_sample)
        plan.window = LONGEST_WINDOW
        while plan.window > max(longest, _SHORTEST_WINDOW):
            plan.window //= 2
    size = plan.window
    plan.first_alarm = plan.learn if learn_given else min(_FIRST_WINDOWS * size, DEFAULT_LEARN)
    # A feed that is said to follow the clock shows a whole day first.
    day = 24 / plan.hours_per_sample if plan.seasons > AUTO else 0.0
    first = plan.learn if learn_given else min(plan.first_alarm, 24 / plan.hours_per_sample)
    plan.first_backlog = max(first, day, _FEWEST_FOR_BACKLOGS)
    stall = _FIRST_STALL / plan.hours_per_sample
    plan.first_stall = max(stall, SUDDEN, plan.first_alarm * learn_given)
    set_terms(plan.terms, plan.hours_per_sample, plan.seasons, plan.false_alarm_every)
    plan.relearn_windows = max(plan.first_alarm / 3 / size, ANCHOR_WINDOWS)
    plan.run_length = run_length = max(plan.false_alarm_every / size, 2.0)
    plan.memory = max(run_length, 2 * plan.first_alarm / size, _SHORTEST_MEMORY)
    plan.gain_memory = max(_GAIN_MEMORY / plan.hours_per_sample / size, _SHORTEST_GAIN)
    share_budget(plan.budget, run_length, seasonal=False, short=size == _SHORTEST_WINDOW)
    share_budget(plan.seasonal_budget, run_length, seasonal=True, short=False)
    for statistic in range(CHARTED):
        if plan.without[statistic] or plan.without[_CUSUM]:
            plan.budget.cusum[statistic] = math.inf
        for rung in range(RUNGS):
            if 2**rung > plan.gain_memory / 4:  # The gain would take the change up first.
                plan.seasonal_budget.ewma[statistic, rung] = math.inf
            if plan.without[statistic] or plan.without[_EWMA if rung else _SHEWHART]:
                plan.budget.ewma[statistic, rung] = math.inf


@inline_routine
def time_at(plan: Record, index: int) -> float:
    return float(plan.origin + index * plan.interval)


@inline_routine
def slot_at(watch: Record, index: int) -> float:
    """The summary's slot of a point, with the share of it that has passed."""
    hour = watch.first_hour + index * watch.plan.hours_per_sample
    return float(hour / watch.plan.terms.slot_hours + 1e-7)  # So that it does not round down.
