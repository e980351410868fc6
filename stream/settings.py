"""What a user can say about one stream."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo

from queuewatch.detectors.errors import InputError

Seasons = Literal["auto", "daily", "weekly", "off"]
Negative = Literal["keep", "missing", "zero"]
Absent = Literal["missing", "zero"]
Recurring = Literal["learn", "alarm"]
Role = Literal["work", "dead_letter"]
Band = tuple[float, float]

_POSITIVE = "interval", "false_alarm_every", "max_gap", "stale_after", "stuck_after", "max_wait"
_CHOICES = {
    "seasons": Seasons,
    "negative": Negative,
    "absent": Absent,
    "recurring": Recurring,
    "role": Role,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How one stream is watched. Durations are in seconds, and None means "work it out".

    Attributes:
        interval: Spacing of the grid. Inferred from the first samples if absent.
        false_alarm_every: Mean time between false alarms, all charts together. By default a
            week, or 1,000 samples if that is longer.
        learn: Time before the first alarm may be raised.
        timezone: The zone whose clock the seasons follow.
        seasons: Whether daily and weekly patterns are looked for, assumed or ignored.
        quiet: Holidays and maintenance, as pairs of Unix times. Samples in them are neither
            judged nor learned.
        lateness: How long a sample is held so that later arrivals can be sorted in before it.
        max_gap: The longest time for which the last value is held. A longer gap is missing data.
        stale_after: Silence that raises `stale`.
        stuck_after: Time at one value, other than the idle one, that raises `stuck`.
        negative: What a value below zero means.
        absent: What a missing sample means; "zero" suits sources that omit zeros.
        min_level: No alarm while the feed is below this level, both before and after the change.
        min_change: No alarm while the level has moved by less than this.
        traffic_band: The frequencies of waFm, as shares of the Nyquist frequency.
        slow_band: The frequencies whose share of waFm shows the variability of service.
        recurring: Whether a backlog that keeps coming back is learned, or always an alarm.
        max_length, max_wait: Passing one always raises a critical alarm.
        role: Whether the queue holds work, or dead letters that nobody is meant to read.
    """

    interval: float | None = None
    false_alarm_every: float | None = None
    learn: float | None = None
    timezone: str = "UTC"
    seasons: Seasons = "auto"
    quiet: tuple[tuple[float, float], ...] = ()
    lateness: float = 0.0
    max_gap: float | None = None
    stale_after: float | None = None
    stuck_after: float | None = None
    negative: Negative = "keep"
    absent: Absent = "missing"
    min_level: float | None = None
    min_change: float = 0.0
    traffic_band: Band = (0.0, 1.0)
    slow_band: Band = (0.0, 0.35)
    recurring: Recurring = "learn"
    max_length: float | None = None
    max_wait: float | None = None
    role: Role = "work"

    def __post_init__(self) -> None:
        for name in _POSITIVE:
            if getattr(self, name) is not None and require_number(name, getattr(self, name)) <= 0:
                raise InputError(f"{name} must be more than zero, not {getattr(self, name)}")
        optional = [name for name in ("learn", "max_length") if getattr(self, name) is not None]
        for name in ("lateness", "min_change", *optional):
            if require_number(name, getattr(self, name)) < 0:
                raise InputError(f"{name} must not be negative, but is {getattr(self, name)}")
        if self.min_level is not None:
            require_number("min_level", self.min_level)
        for name, kind in _CHOICES.items():
            if getattr(self, name) not in get_args(kind):
                choices = ", ".join(get_args(kind))
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        for name in ("traffic_band", "slow_band"):
            object.__setattr__(self, name, require_band(name, getattr(self, name)))
        if not isinstance(self.quiet, tuple | list) or not all(map(_is_pair, self.quiet)):
            raise InputError(f"quiet must be pairs of Unix times, not {self.quiet!r}")
        object.__setattr__(self, "quiet", tuple((start, end) for start, end in self.quiet))
        if any(not start < end for start, end in self.quiet):
            raise InputError("a quiet period must end after it starts")
        find_zone(self.timezone)


def override(settings: Settings, detection: Mapping[str, Any]) -> Settings:
    """`settings` with flags or keys laid over it, whose quiet periods are still text."""
    changes = dict(detection)
    if "quiet" in changes:
        zone = changes.get("timezone", settings.timezone)
        changes["quiet"] = tuple(parse_period(text, zone) for text in changes["quiet"])
    return replace(settings, **changes)


def require_number(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def require_band(name: str, band: Band) -> Band:
    """`band` as a tuple, if it is a range of frequencies between zero and Nyquist."""
    if not (_is_pair(band) and 0 <= band[0] < band[1] <= 1):
        raise InputError(f"{name} must be LO, HI with 0 <= LO < HI <= 1 (Nyquist), not {band}")
    return float(band[0]), float(band[1])


def _is_pair(value: object) -> bool:
    sized = isinstance(value, tuple | list) and len(value) == 2
    return sized and all(isinstance(end, Real) for end in value)  # type: ignore[attr-defined]


def find_zone(name: str) -> ZoneInfo:
    """The time zone of that IANA name."""
    try:
        return ZoneInfo(name)
    except (KeyError, TypeError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}: write a name such as Europe/Berlin or UTC"
        ) from None


def parse_period(text: str, timezone: str = "UTC") -> tuple[float, float]:
    """Unix start and end of a day, `2026-12-25`, or of a range, `FROM..TO`.

    Each end is an ISO date or time. A date at the end of a range counts in full.
    """
    zone = find_zone(timezone)
    first, _, last = (part.strip() for part in text.partition(".."))
    try:
        start, end = datetime.fromisoformat(first), _end_of(last or first)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is not a period: write 2026-12-25 or 2026-12-24T18:00..2026-12-27"
        ) from None
    since, until = (at.replace(tzinfo=at.tzinfo or zone).timestamp() for at in (start, end))
    if until <= since:
        raise InputError(f"the period {text!r} must end after it starts")
    return since, until


def _end_of(text: str) -> datetime:
    try:
        return datetime.combine(date.fromisoformat(text) + timedelta(days=1), datetime.min.time())
    except ValueError:
        return datetime.fromisoformat(text)
