"""Reports put into words for the person on call.

An alarm says what is wrong, since when, how bad it is, and what comes next. A figure that would
mislead is left to the event's fields.
"""

import math
from typing import Any

from queuewatch.detectors.statistics import CHARTED, NAMES
from queuewatch.stream.durations import HOUR, format_duration
from queuewatch.stream.watch.phrases import Clock, amount, amounts, exactly, roughly
from queuewatch.stream.watch.reports import Report

# How an alarm of the control charts opens, by its cause.
_CHANGES = {
    "more_traffic": "Probably more traffic{lasted}.",
    "less_traffic": "Probably less traffic{lasted}.",
    "slower_service": "Probably slower service{lasted}.",
    "faster_service": "Probably faster service{lasted}.",
    "growing_backlog": "The backlog has been growing{lasted}.",
    "consumers_stopped": "Consumers stopped{ago}.",
    "producers_stopped": "Producers stopped{ago}.",
}
# How the other alarms open.
_BACKLOGS = _CHANGES | {
    "slower_service": "Consumers have been too slow{lasted}.",
    "more_traffic": "Traffic has outrun the consumers{lasted}.",
    "spike": "A sudden spike.",
    "dip": "A sudden dip.",
    "unknown": "The queue has been unusually long{lasted}.",
}
_OF_GROWTH = "growing_backlog", "slower_service", "more_traffic"  # Their openings claim it.
_WITHOUT_PACE = "spike", "dip", "producers_stopped", "messages_lost"
_RECURRING = {
    "backlog": "Backlogs of up to about {}",
    "pause": "Pauses of the producers",
    "wait": "Long waits",
    "dip": "Dips",
}
_SETTLED = {
    "": "The change has lasted, so a level of about {} now counts as normal.",
    "retired": "Marked as retired, with {} waiting. It is watched again once somebody reads it.",
    "dead_letters": "No more dead letters have come. The pile stands at {}.",
}
_STALE = {
    "silence": "No data for {}.",
    "all_late": "No new data for {}. Samples still come, but all are dropped as late or repeated: "
    "check the sender's clock.",
    "no_values": "No data for {}. Samples still come, but none has a value.",
}

_STILL = 0.1  # The share of its usual movement under which a queue has as good as stopped.
_MARKED = 0.2  # The share by which two figures must differ for the difference to be worth a word.
_INSTANT = 1.0  # Beside a backlog, a wait of no more seconds than this says only that it is new.
# A smaller shortfall is within the error of the rates. A larger is a stop, which no capacity cures.
_LEAST_SHORTFALL, _MOST_SHORTFALL = 0.02, 9.0


def describe(report: Report) -> dict[str, Any]:
    """The fields that `Change` and `Event` share."""
    fields: dict[str, Any] = {"summary": _sentence(report, Clock(report.now.timed))}
    if report.kind in ("alarm", "recovered"):
        names = "statistic", "before", "after", "wafm_before", "wafm_after"
        fields |= {name: getattr(report, name) for name in names}
        fields["direction"] = "up" if report.rising else "down"
        fields["cause"] = report.cause if report.kind == "alarm" else None
    return fields


def _sentence(report: Report, clock: Clock) -> str:
    kind, level, span = report.kind, amount(report.after), _span(report)
    if kind == "alarm" and report.cause == "dead_letters":
        return f"{_counted(report.number, 'new dead letter')}. {exactly(report.after)} in all."
    if kind == "alarm":
        in_words = _change if report.statistic in NAMES[:CHARTED] else _backlog
        opening, *rest = in_words(report, clock)
        since = clock.duration(span)
        lasted = f" for {since}" if span > 0 else " since the last sample"
        ago = f" {since} ago" if span > 0 else " just now"
        return " ".join([opening.format(lasted=lasted, ago=ago), *rest])
    if kind == "recovered" and amounts(report.after, report.before)[0] == "0":
        return f"Back to normal, with {'next to ' if report.after else ''}nothing waiting."
    if kind == "recovered":
        kept = not report.rising and report.after >= report.before > report.now.usual
        return f"{'Steady again' if kept else 'Back to normal'}, at a level of about {level}."
    if kind == "settled":
        return _SETTLED[report.reason].format(level)
    if kind == "recurring":
        what = _RECURRING[report.reason].format(level)
        return f"{what} have come {report.number:.0f} times, and their like now counts as usual."
    if kind == "stale":
        return _STALE[report.reason].format(format_duration(span))
    if kind == "stuck":
        return f"The value has been frozen at {exactly(report.after)} for {format_duration(span)}."
    return f"The feed is live again after {format_duration(span)}."


def _counted(count: float, thing: str) -> str:
    return f"{exactly(count)} {thing}{'s' * (count != 1)}"


def _span(report: Report) -> float:
    return report.now.time - report.since


def _change(report: Report, clock: Clock) -> list[str]:
    """The control charts judge the average of a stretch, and not the length now."""
    still = report.wafm_after < _STILL * report.wafm_before
    if still and not report.after:
        opening = "The queue has been empty{lasted}."
    elif still:
        opening = f"The queue has {'hardly' if report.wafm_after else 'not'} moved{{lasted}}."
    else:
        differed = f"The queue has been {_difference(report)}{{lasted}}."
        opening = _CHANGES.get(report.cause, differed)
    # An opening that names a cause is not to be followed by levels that speak against it.
    waiting = _waiting(report, in_support=opening == _CHANGES.get(report.cause))
    return [opening, f"On average {waiting}." if report.after else f"{waiting}."]


def _difference(report: Report) -> str:
    """How the queue has differed from its usual self, where nothing says why."""
    before, after, of_movement = report.before, report.after, report.cause == "changed_variability"
    agrees = (after > before) == report.rising and len({*amounts(before, after)}) > 1
    words = []
    if _differ(before, after) or (agrees and not of_movement):
        words.append("longer" if after > before else "shorter")
    if (of_movement or not words) and _differ(report.wafm_before, report.wafm_after):
        words.append("more restless" if report.wafm_after > report.wafm_before else "steadier")
    return f"{' and '.join(words)} than usual" if words else "moving in an unusual way"


def _differ(first: float, second: float) -> bool:
    return abs(first - second) > _MARKED * max(abs(first), abs(second))


def _backlog(report: Report, clock: Clock) -> list[str]:
    now, growth, state = report.now, _growth(report), _waiting(report, in_support=True)
    if growth:
        state += f", {'growing' if growth > 0 else 'draining'} by {clock.pace(abs(growth))}"
    parts = [_opening(report, growth), f"{state}."]
    of_wait = report.statistic in ("flow", "limit")
    if now.wait > (0 if of_wait else _INSTANT) and now.length > 0:
        oldest = "The oldest" if now.wait_is_given else "If jobs are served in order, the oldest"
        parts.append(f"{oldest} has waited {clock.duration(now.wait)}.")
    return parts + _outlook(report, clock) if growth else parts


def _growth(report: Report) -> float:
    """The growth, or zero if at that pace the queue would hardly have moved since the start."""
    growth, span, height = report.now.growth, _span(report), abs(report.after - report.before)
    if report.cause == "over_limit":  # Its start is now, so the hour to come stands in.
        span, height = HOUR, report.after
    marked = report.statistic == "leak" or abs(growth) * span > _MARKED * height
    return growth if marked and report.cause not in _WITHOUT_PACE else 0.0


def _opening(report: Report, growth: float) -> str:
    now, cause = report.now, report.cause
    if report.statistic == "leak":
        return f"The backlog is creeping up{' towards its limit' if now.limit_in > 0 else ''}."
    if cause == "messages_lost":
        return f"{_counted(report.number, 'message')} lost, removed without being done."
    if cause == "over_limit" and now.length <= now.max_length:
        return f"Jobs wait longer than the limit of {roughly(now.max_wait, math.inf)}."
    if cause == "over_limit":
        return f"Over the limit of {exactly(now.max_length)}."
    if report.statistic == "flow" and cause in ("spike", "unknown"):
        return "Jobs are waiting longer than usual."
    if not _span(report) and cause in ("growing_backlog", "unknown"):
        return "The queue is unusually long."  # One sample shows no course.
    # At a pace that would have built it many times over, it cannot have grown all along.
    lately = _MARKED * growth * _span(report) > report.after - report.before > 0
    if (growth < 0 or lately) and cause in _OF_GROWTH:
        return "There has been a backlog{lasted}."
    keeping_up = report.extra_capacity < _LEAST_SHORTFALL and cause in _CHANGES
    return (_CHANGES if keeping_up else _BACKLOGS)[cause]


def _waiting(report: Report, *, in_support: bool) -> str:
    """The level beside the usual one, which must lie on the alarm's side if it is `in_support`."""
    level, now = report.after, report.now
    usual, shown = amounts(report.before, level)
    if report.cause == "over_limit" and level > now.max_length > 0:
        shown = amounts(now.max_length, level)[1]
    text = f"{shown} waiting" if level else "Nothing waiting"
    if len({*amounts(report.before, level)}) == 1:
        return text
    if in_support and (level > report.before) != report.rising:
        return f"{text}, no more than usual" if report.rising and level else text
    return f"{text}, usually {usual}{' at this time' if now.seasonal else ''}"


def _outlook(report: Report, clock: Clock) -> list[str]:
    parts, now = [], report.now
    if now.drained_in > 0:
        parts.append(f"At this pace it drains in {clock.duration(now.drained_in)}.")
    if now.limit_in > 0:
        parts.append(f"At this pace it reaches the limit in {clock.duration(now.limit_in)}.")
    count, extra = report.extra_consumers, report.extra_capacity
    if count > 0 and _LEAST_SHORTFALL < extra < _MOST_SHORTFALL:
        parts.append(f"{amount(count)} more consumer{'s' * (count > 1)} would stop the growth.")
    elif _LEAST_SHORTFALL < extra < _MOST_SHORTFALL:
        more = f"{extra:.0%} more" if extra < 1 else f"{amount(1 + extra)} times the"
        parts.append(f"Stopping the growth takes {more} capacity.")
    return parts
