"""The whole state of one named stream, and how settings enter it."""

import math
import zlib
from typing import get_args

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import copy_record, is_same_record
from queuewatch.detectors.usual.table import OFF, SEASONS
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.settings import Negative, Settings
from queuewatch.stream.timing.grid import GRID
from queuewatch.stream.timing.liveness import DROPS, LIVENESS
from queuewatch.stream.timing.ordering import WAITING
from queuewatch.stream.timing.sender_clock import SENDER_CLOCK
from queuewatch.stream.watch.fitting import set_bounds
from queuewatch.stream.watch.listening import PARTS_OF_STREAM
from queuewatch.stream.watch.sizing import derive_plan

KEEP, MISSING, ZERO = range(len(get_args(Negative)))

_FALSE_ALARM_EVERY = 7 * DAY
_FEWEST_SAMPLES_BETWEEN = 1_000  # For the default only: a week is no promise for daily data.
_STALE_INTERVALS = 10
_SHORTEST_SILENCE = 10.0  # Seconds; networks and schedulers hiccup for less.

# `Settings` as numbers, with NaN for None.
GIVEN = record(
    interval="f8",
    false_alarm_every="f8",
    learn="f8",
    lateness="f8",
    max_gap="f8",
    stale_after="f8",
    stuck_after="f8",
    min_level="f8",
    min_change="f8",
    traffic_band=("f8", 2),
    slow_band=("f8", 2),
    max_length="f8",
    max_wait="f8",
    always_alarm="?",
    dead_letters="?",
    seasons="i8",
    negative="i8",
    absent_is_zero="?",
    timezone="u4",  # A checksum of its name.
    calendar="i8",  # Where its spans start in the engine's table.
)

STREAM = record(
    open="?",
    given=GIVEN,
    heard="f8",  # The caller's clock at the last sample.
    samples="i8",
    late="i8",
    stray="i8",
    no_value="i8",
    drops=DROPS,
    newest_time="f8",
    newest_value="f8",
    inferred_gap="f8",
    slowest_gap="f8",  # Between samples, since the feed slowed down.
    last_silence="f8",
    resumed_at="i8",  # Points with a value when that ended.
    doubtful="?",  # A sample far ahead awaits a second one to confirm its time.
    doubtful_time="f8",
    doubtful_value="f8",
    span_end="f8",  # The next clock change, or edge of a quiet period.
    quiet="?",
    week_zone="u4",  # The timezone of a learned week, kept while seasons are off.
    flows="i8",  # Its row in the engine's table of flows, or zero if it has had none.
    grid=GRID,
    clock=SENDER_CLOCK,
    liveness=LIVENESS,
    **PARTS_OF_STREAM,
    waiting=WAITING,
)


def as_given(settings: Settings, calendar: int) -> Record:
    given = np.zeros(1, GIVEN)
    coded = {
        "seasons": SEASONS.index(settings.seasons),
        "negative": get_args(Negative).index(settings.negative),
        "absent_is_zero": settings.absent == "zero",
        "timezone": zlib.crc32(settings.timezone.encode()),
        "always_alarm": settings.recurring == "alarm",
        "dead_letters": settings.role == "dead_letter",
        "calendar": calendar,
    }
    for name in GIVEN.names or ():
        value = coded[name] if name in coded else getattr(settings, name)
        given[name] = math.nan if value is None else value
    return given


@routine
def take_settings(stream: Record, scratch: Record, given: Record) -> None:
    """Lay new settings over a stream. They must fit what it has learned."""
    if stream.usual.seasonal:
        stream.week_zone = stream.given.timezone
    if given.seasons != OFF:
        stream.week_zone = 0
    stream.alert.refit |= stream.usual.fitted and not _fit_alike(stream.given, given)
    copy_record(stream.given, given)
    apply_limits(stream)
    if stream.grid.interval:
        apply_settings(stream, scratch)


@routine
def apply_settings(stream: Record, scratch: Record) -> None:
    """Count the given settings in samples, now that the grid is known."""
    given, watch, grid = stream.given, stream.watch, stream.grid
    plan, interval = watch.plan, grid.interval
    grid.max_gap = _unless_given(given.max_gap, stream.inferred_gap)
    longest_gap = max(grid.max_gap, 2 * stream.slowest_gap)
    stream.liveness.stale_after = silence_limit(given, interval, longest_gap)
    stream.liveness.stuck_after = given.stuck_after / interval
    default = max(_FALSE_ALARM_EVERY / interval, _FEWEST_SAMPLES_BETWEEN)
    plan.false_alarm_every = _unless_given(given.false_alarm_every / interval, default)
    plan.learn = np.ceil(given.learn / interval - 1e-6)
    plan.min_level, plan.min_change = _unless_given(given.min_level, -math.inf), given.min_change
    for end in range(2):
        plan.traffic_band[end], plan.slow_band[end] = given.traffic_band[end], given.slow_band[end]
    plan.seasons = given.seasons if interval <= DAY else OFF
    plan.hours_per_sample, plan.timed = interval / HOUR, True
    plan.origin, plan.interval = 0.0, interval  # Streams that differ only in origin are alike.
    _derive_unless_known(plan, scratch.plans)
    plan.origin = grid.origin
    relearned = 4 * plan.relearn_windows * plan.window
    plan.settle_after[0], plan.settle_after[1] = max(DAY, relearned * interval), 7 * DAY
    stream.span_end = -math.inf
    set_bounds(stream)


@routine
def _fit_alike(one: Record, other: Record) -> bool:
    rates = _unless_given(one.false_alarm_every, 0.0), _unless_given(other.false_alarm_every, 0.0)
    return bool(rates[0] == rates[1] and one.seasons == other.seasons)


@routine
def _derive_unless_known(plan: Record, known: Record) -> None:
    """Solving for the limits is slow, and the streams of a fleet mostly have one plan."""
    if not is_same_record(plan, known[0]):
        copy_record(known[0], plan)
        copy_record(known[1], plan)
        derive_plan(known[1])
    copy_record(plan, known[1])


@routine
def apply_limits(stream: Record) -> None:
    """Take in the settings that hold from the first sample on, before there is a grid."""
    given, plan = stream.given, stream.watch.plan
    plan.max_length = _unless_given(given.max_length, math.inf)
    plan.max_wait = _unless_given(given.max_wait, math.inf)
    plan.always_alarm, plan.dead_letters = given.always_alarm, given.dead_letters


@routine
def silence_limit(given: Record, interval: float, longest_gap: float) -> float:
    """The silence after which a stream is stale."""
    default = math.inf if given.absent_is_zero else long_wait(given, interval, longest_gap)
    return _unless_given(given.stale_after, default)


@routine
def long_wait(given: Record, interval: float, longest_gap: float) -> float:
    """Longer than a working sender goes without a usable sample."""
    silence = max(_STALE_INTERVALS * interval, 2 * longest_gap, _SHORTEST_SILENCE)
    return float(silence + given.lateness)


@routine
def _unless_given(value: float, default: float) -> float:
    return default if math.isnan(value) else value
