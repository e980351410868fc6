"""Puts a stream's windows into the hours of its week."""

import math

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.baselines.patterns import group_days, has_pattern, hints_at_pattern
from queuewatch.detectors.baselines.seasonal import look_up_hour
from queuewatch.detectors.baselines.week import (
    HOURS,
    SLOTS,
    STEP,
    add_to_hour,
    close_day,
    close_hour,
    forget_hours,
)
from queuewatch.detectors.charts.spikes import FAR_OUT
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record
from queuewatch.detectors.statistics import BATCH_MEAN, SERVICE
from queuewatch.stream.watch.fields import AT_HOME
from queuewatch.stream.watch.regimes import start_regime
from queuewatch.stream.watch.sizing import AUTO, DAILY, WEEKLY
from queuewatch.stream.watch.withholding import AFTERMATH, EXCUSES, REPORTED

_WEEK_BEGUN = 5 * HOURS - 1
_FORESEEN = 0.5  # The share of a signal that the days before must have shown too.


@routine
def hour_of_week(watch: Record, index: int) -> float:
    # The nudge keeps a sample that falls on the hour from rounding into the hour before.
    return float((watch.first_hour + index * watch.hours_per_sample + 1e-7) % SLOTS)


@routine
def follow_clock(watch: Record, start: int, window: Record, outlook: Record) -> None:
    """Add a window to the usual week, and fill in what the week expected of it."""
    ring, size, week = watch.ring, watch.plan.window, watch.week
    clear_record(outlook)
    # These are the ladder's business, and no part of the usual week.
    left_out = window.prominence > FAR_OUT or watch.withheld == AFTERMATH
    left_out |= watch.erratic and watch.withheld in EXCUSES
    if not week.begun and left_out:
        return
    if not week.begun:
        week.begun, week.origin = True, window.mean
    first, last = ring.index[start], ring.index[start + size - 1]
    hour, span = hour_of_week(watch, first), (last - first) * watch.hours_per_sample
    if hour % 1 + span < 1:
        _visit(watch, hour + span / 2, 1.0, outlook)
        if not left_out:
            add_to_hour(week, size, window.mean, window.energy)
        return
    for i in range(start, start + size):
        _visit(watch, hour_of_week(watch, ring.index[i]), 1 / size, outlook)
        if not left_out:
            add_to_hour(week, 1, ring.level[i] + ring.step[i], ring.step[i] ** 2)


@routine
def suspect_clock(watch: Record, signal: Record) -> bool:
    """Take up the usual week, on less evidence than usual, if it would explain a signal."""
    week, usual = watch.week, watch.hour
    if watch.plan.seasons == AUTO and week.forecasts < SLOTS and hints_at_pattern(week):
        group_days(week, watch.plan.seasons == DAILY)
        look_up_hour(week, week.slot, usual)
        if signal.statistic == BATCH_MEAN or signal.statistic == SERVICE:
            higher = week.origin + usual.level - signal.before
            foreseen = higher / (signal.after - signal.before)
        else:
            livelier = math.sqrt(usual.energy) / week.typical[STEP] - 1
            foreseen = livelier / (signal.wafm_after / signal.wafm_before - 1)
        watch.follows_clock |= foreseen > _FORESEEN and not usual.blind
    return bool(watch.follows_clock)


@routine
def take_out_of_week(watch: Record, job: Record) -> None:
    """Unlearn the first runs of a scheduled job. They may have been all the pattern there was."""
    forget_hours(watch.week, job.start - job.leeway, job.hours + job.leeway + 1, job.period)
    if watch.seasonal and watch.place == AT_HOME:
        start_regime(watch, False)
        watch.follows_clock = watch.plan.seasons > AUTO or has_pattern(watch.week, True)


@routine
def _visit(watch: Record, hour: float, share: float, outlook: Record) -> None:
    week, slot = watch.week, int(hour)
    if slot != week.slot or not week.samples:
        if week.samples:
            close_hour(week)
        if slot // HOURS != week.slot // HOURS and week.hours:
            _review_days(watch)
        week.slot = slot
        if watch.follows_clock:
            look_up_hour(week, slot, watch.hour)
    if watch.seasonal:
        week.disturbed |= watch.place != AT_HOME or watch.withheld == REPORTED
        usual, within = watch.hour, hour % 1 - 0.5 + watch.hours_per_sample / 2
        slope = usual.slope if watch.hours_per_sample < 1 else 0.0
        outlook.level += share * (usual.level + slope * within)
        outlook.energy += share * usual.energy
        outlook.low += share * usual.low
        outlook.high += share * usual.high
        outlook.unseen |= usual.unseen and watch.plan.seasons != DAILY
        outlook.blind |= usual.blind


@routine
def _review_days(watch: Record) -> None:
    week, seasons = watch.week, watch.plan.seasons
    from_zero = week.base == -week.origin
    close_day(week)
    if from_zero != (week.base == -week.origin):  # A gain is a share of the level above the base.
        clear_record(watch.current.seasonal)
        clear_record(watch.checkpoint.seasonal)
        clear_record(watch.home.seasonal)
    # An incident is no evidence against the pattern.
    if not (watch.seasonal and watch.place != AT_HOME):
        # Until a few weekdays are known, the charts would take their differences for noise.
        stated = seasons == DAILY or (seasons == WEEKLY and week.hours >= _WEEK_BEGUN)
        watch.follows_clock = stated or has_pattern(week, watch.follows_clock)
    if watch.follows_clock:
        group_days(week, seasons == DAILY)
