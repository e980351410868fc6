"""Backlogs that come back, and so begin to count as usual.

A backlog that raised an alarm is not learned. It is kept as a precedent. Precedents that fall at
the same point of an hour, a day or a week make a schedule, which excuses their like at that time
alone. Enough precedents at any times make a habit that is always due. An operator's verdict
overrules both.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Integers, Record, record
from queuewatch.detectors.backlog.bounds import BOUNDS, MARGIN, set_bounds
from queuewatch.detectors.backlog.profile import (
    PROFILE,
    RUNGS,
    RUNS,
    clear_profile,
    merge_profile,
)
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import copy_record
from queuewatch.detectors.ranks import insert_sorted

NO_VERDICT, EXPECTED, REAL = range(3)
DAILY, WEEKLY = 24.0, 168.0  # Periods, in hours. A habit that is always due has a period of zero.
FIRST_DAY = -1.0  # Stands for the period of what is learned from a stream's first day.
OFTEN = 4  # Backlogs within the time between false alarms that make a habit.

PRECEDENTS = 8
HABITS = 4  # The first is the one that is always due.
_PERIODS = 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, DAILY, WEEKLY
_NEEDED = 3  # Occurrences that make a schedule. Two do where they could hardly be chance.
_PUNCTUAL = 0.25  # Hours by which a daily start may vary, or a tenth of its duration.
_ALIKE = 3.0  # The factor within which the heights of a schedule's occurrences lie.
_DWARFED = 20.0  # The factor in height from which two backlogs are not of one kind at all.
_DOUBT = 4.5  # What is added to a habit's margin, over the number of occurrences seen.

PRECEDENT = record(
    kept="?",
    verdict="u1",
    incident="f8",  # The time at which its incident opened.
    sample="f8",  # Samples seen when it ended.
    start="f8",  # In hours on the local clock; NaN for a feed that has no clock.
    hours="f8",
    profile=PROFILE,
)

HABIT = record(
    count="f8",  # Occurrences; zero if the place is free.
    period="f8",
    start="f8",
    hours="f8",
    leeway="f8",
    announced="f8",  # Its height above the usual level when the user was last told of it.
    announced_runs=("f4", RUNS),  # The same for its runs.
    renewed="f8",  # Samples seen when `recent` was begun.
    sample="f8",  # Samples seen when it last came.
    recent=PROFILE,
    earlier=PROFILE,
)

CUSTOM = record(
    precedents=(PRECEDENT, PRECEDENTS),
    habits=(HABIT, HABITS),
)

# Working space, which all streams share.
DRAFTS = record(profile=PROFILE, ordinary=PROFILE, bounds=BOUNDS)


@routine
def due_habit(custom: Record, start: float, now: float) -> int:
    """The habit that a backlog from hour `start` until `now` may be, schedules first, or -1."""
    for at in range(HABITS - 1, -1, -1):
        habit = custom.habits[at]
        early, reach = habit.start - habit.leeway, habit.hours + 2 * habit.leeway + now - start
        if habit.count and (not habit.period or (now - early) % habit.period <= reach):
            return at
    return -1


@routine
def allow_for(
    custom: Record, drafts: Record, due: int, bounds: Record, usual: float, margin: float
) -> None:
    """Widen ordinary `bounds` for the habit `due`, and follow the operator's verdicts.

    `margin` is the least that a habit gets. It is wider for a feed that is young or alarms often.
    """
    ordinary = drafts.ordinary
    copy_record(ordinary, bounds.limits)
    for at in range(HABITS):
        habit = custom.habits[at]
        if habit.count and due >= 0 and (at == due or not at):
            copy_record(drafts.profile, habit.recent)
            merge_profile(drafts.profile, habit.earlier)
            _widen(
                drafts, drafts.profile, margin + _DOUBT / max(habit.count, _NEEDED), bounds, usual
            )
    for at in range(PRECEDENTS):
        if custom.precedents[at].verdict == EXPECTED:
            _widen(drafts, custom.precedents[at].profile, MARGIN + _DOUBT / OFTEN, bounds, usual)
    for at in range(PRECEDENTS):
        real, limits = custom.precedents[at].profile, bounds.limits
        if custom.precedents[at].verdict != REAL:
            continue
        for rung in range(RUNGS):
            if real.held[rung] > ordinary.held[rung]:
                half = max((usual + real.held[rung]) / 2, ordinary.held[rung])
                limits.held[rung] = min(limits.held[rung], half)
        for run in range(RUNS):
            if real.runs[run] > ordinary.runs[run]:
                half = max(real.runs[run] / 2, ordinary.runs[run])
                limits.runs[run] = min(limits.runs[run], half)


@routine
def _widen(drafts: Record, worst: Record, margin: float, bounds: Record, usual: float) -> None:
    set_bounds(drafts.bounds, worst, usual, margin)
    merge_profile(bounds.limits, drafts.bounds.limits)
    bounds.haste = min(bounds.haste, drafts.bounds.haste)


@routine
def repeat_habit(habit: Record, profile: Record, sample: float) -> None:
    """Add an occurrence that the habit excused."""
    merge_profile(habit.recent, profile)
    habit.count, habit.sample = habit.count + 1, sample


@routine
def age_habits(custom: Record, sample: float, horizon: float, hours_per_sample: float) -> None:
    """Forget the occurrences of long ago, and a habit that has no others."""
    for at in range(HABITS):
        habit = custom.habits[at]
        span = 2 * max(horizon, habit.period / hours_per_sample if habit.period else 0.0)
        if habit.count and sample - habit.renewed > span:
            habit.count *= habit.sample >= habit.renewed
            habit.renewed = sample
            copy_record(habit.earlier, habit.recent)
            clear_profile(habit.recent)


@routine
def free_precedent(custom: Record) -> int:
    """The place for a new precedent. The oldest makes way, and one with a verdict last."""
    oldest, least = 0, math.inf
    for at in range(PRECEDENTS):
        precedent = custom.precedents[at]
        worth = precedent.sample * (1e9 if precedent.verdict else 1) if precedent.kept else -1.0
        if worth < least:
            oldest, least = at, worth
    return oldest


@routine
def form_habit(custom: Record, drafts: Record, latest: int, usual: float, horizon: float) -> int:
    """Make or widen the habit that a new precedent completes. Returns its place, or -1."""
    members, new = np.empty(PRECEDENTS, np.int64), custom.precedents[latest]
    for period in _PERIODS:
        if period < min(2 * new.hours, DAILY):
            continue
        leeway = max(_PUNCTUAL * min(2 * period / DAILY, 1.0), new.hours / 10)
        count = _on_schedule(custom, new, period, leeway, usual, members)
        if count >= _NEEDED - (period == WEEKLY or (period == DAILY and new.hours >= 1)):
            place = _place_for_schedule(custom, new.start)
            _learn(custom, drafts, custom.habits[place], members[:count], 2, new.sample)
            habit = custom.habits[place]
            habit.period, habit.leeway = period, leeway
            habit.start, habit.hours = new.start, min(new.hours, 0.75 * period)
            for at in members[:count]:
                custom.precedents[at].kept = False
            return place
    heights, count = np.empty(PRECEDENTS), 0
    for at in range(PRECEDENTS):
        other = custom.precedents[at]
        if other.kept and not other.verdict and new.sample - other.sample <= horizon:
            members[count] = at
            count = insert_sorted(heights, count, _height(other, usual))
    if count < OFTEN:
        return -1
    # One small backlog beside three outages does not make the outages usual.
    dwarfed = heights[count - _NEEDED] > _DWARFED * heights[count - OFTEN]
    rank = OFTEN if dwarfed else _NEEDED
    _learn(custom, drafts, custom.habits[0], members[:count], rank, new.sample)
    return 0


@routine
def has_anniversary(custom: Record, start: float, now: float, usual: float, level: float) -> bool:
    """Whether a backlog from hour `start` stays within a precedent of whole days before."""
    for at in range(PRECEDENTS):
        other = custom.precedents[at]
        days = np.rint((start - other.start) / DAILY)
        punctual = 0 < days <= 7 and abs(start - other.start - days * DAILY) <= _PUNCTUAL
        low = level - usual <= _ALIKE / 2 * (other.profile.held[0] - usual)
        if other.kept and not other.verdict and punctual and low and now - start <= other.hours:
            return True
    return False


@routine
def _on_schedule(
    custom: Record, new: Record, period: float, leeway: float, usual: float, members: Integers
) -> int:
    """Fill `members` with the precedents like `new` that began whole periods before it."""
    count, height = 0, _height(new, usual)
    reach = 7 if period >= DAILY else _NEEDED  # Within a day, only a run with no gap is a schedule.
    for at in range(PRECEDENTS):
        other = custom.precedents[at]
        periods = np.rint((new.start - other.start) / period)
        punctual = abs(new.start - other.start - periods * period) <= leeway
        own = _height(other, usual)
        alike = own <= _ALIKE * height and height <= _ALIKE * own
        alike &= other.hours >= new.hours / _ALIKE or new.hours < 1
        recent = 0 < periods < reach or other.sample == new.sample
        if other.kept and not other.verdict and punctual and alike and recent:
            members[count], count = at, count + 1
    return count


@routine
def _height(precedent: Record, usual: float) -> float:
    return float(max(precedent.profile.held[0] - usual, 0.0))


@routine
def _place_for_schedule(custom: Record, start: float) -> int:
    """That of the schedule which is due, or else a free one, or else the one least lately seen."""
    place = due_habit(custom, start, start)
    if place > 0:
        return place
    place = 1
    for at in range(2, HABITS):
        habit, best = custom.habits[at], custom.habits[place]
        if habit.sample * (habit.count > 0) < best.sample * (best.count > 0):
            place = at
    custom.habits[place].count = 0.0
    return place


@routine
def _learn(
    custom: Record, drafts: Record, habit: Record, members: Integers, rank: int, sample: float
) -> None:
    """Teach a habit what at least `rank` of these precedents reached. The worst may be real."""
    ordered = np.empty(PRECEDENTS)
    for column in range(RUNGS + RUNS):
        count = 0
        for at in members:
            profile = custom.precedents[at].profile
            value = profile.held[column] if column < RUNGS else profile.runs[column - RUNGS]
            count = insert_sorted(ordered, count, value)
        if column < RUNGS:
            drafts.profile.held[column] = ordered[count - rank]
        else:
            drafts.profile.runs[column - RUNGS] = ordered[count - rank]
    if not habit.count:
        habit.count, habit.renewed, habit.announced = len(members) - 1, sample, 0.0
        for run in range(RUNS):
            habit.announced_runs[run] = 0.0
        clear_profile(habit.recent)
        clear_profile(habit.earlier)
    repeat_habit(habit, drafts.profile, sample)
