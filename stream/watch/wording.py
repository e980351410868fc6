"""Findings put into words for the person on call.

An alarm says what is wrong, since when, how bad it is, and what comes next. A figure that would
mislead is left to the event's fields.
"""

import math
from typing import Any

from queuewatch.detectors.backlog.habits import DAILY, FIRST_DAY, WEEKLY
from queuewatch.detectors.statistics import CHARTED, FLOW, LEAK, NAMES
from queuewatch.stream.durations import HOUR, format_duration
from queuewatch.stream.watch.findings import (
    ALARM,
    ALL_LATE,
    CAUSES,
    NO_VALUES,
    NOW_RECURRING,
    RECOVERED,
    SETTLED,
    SILENCE,
    STALE,
    STUCK,
    Finding,
)
from queuewatch.stream.watch.phrases import Clock, amount, amounts, exactly, roughly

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
_WITHOUT_PACE = "spike", "dip", "producers_stopped"
_WHEN = {
    0.0: "again and again",
    1.0: "every hour",
    DAILY: "at this time each day",
    WEEKLY: "at this time each week",
}
_STALE = {
    SILENCE: "No data for {}.",
    ALL_LATE: "No new data for {}. Samples still come, but all are dropped as late or repeated: "
    "check the sender's clock.",
    NO_VALUES: "No data for {}. Samples still come, but none has a value.",
}

_STILL = 0.1  # The share of its usual movement under which a queue has as good as stopped.
_MARKED = 0.2  # The share by which two figures must differ for the difference to be worth a word.
_INSTANT = 1.0  # Beside a backlog, a wait of no more seconds than this says only that it is new.
# A smaller shortfall is within the error of the rates. A larger is a stop, which no capacity cures.
_LEAST_SHORTFALL, _MOST_SHORTFALL = 0.05, 9.0


def describe(finding: Finding, clock: Clock) -> dict[str, Any]:
    """The fields that `Change` and `Event` share."""
    fields: dict[str, Any] = {"summary": _sentence(finding, clock)}
    if finding["type"] in (ALARM, RECOVERED):
        fields |= {name: finding[name] for name in ("before", "after")}
        fields |= {name: finding[name] for name in ("wafm_before", "wafm_after")}
        fields["direction"] = "up" if finding["rising"] else "down"
        fields["statistic"] = NAMES[finding["statistic"]]
        fields["cause"] = CAUSES[finding["cause"]] if finding["type"] == ALARM else None
    return fields


def _sentence(finding: Finding, clock: Clock) -> str:
    kind, level, span = finding["type"], amount(finding["after"]), _span(finding)
    if kind == ALARM:
        opening, *rest = (_change if finding["statistic"] < CHARTED else _backlog)(finding, clock)
        since = clock.duration(span)
        lasted = f" for {since}" if span > 0 else " since the last sample"
        ago = f" {since} ago" if span > 0 else " just now"
        return " ".join([opening.format(lasted=lasted, ago=ago), *rest])
    if kind == RECOVERED and amounts(finding["after"], finding["before"])[0] == "0":
        return f"Back to normal, with {'next to ' if finding['after'] else ''}nothing waiting."
    if kind == RECOVERED:
        return f"Back to normal, at a level of about {level}."
    if kind == SETTLED:
        return f"The change has lasted, so a level of about {level} now counts as normal."
    if kind == NOW_RECURRING and finding["period"] == FIRST_DAY:
        return f"The first day's backlog of about {level} has gone, and counts as part of any day."
    if kind == NOW_RECURRING:
        when = _WHEN.get(finding["period"], f"every {finding['period']:g} hours")
        return f"{_recurring(finding, clock)} have come {when}, so they now count as usual."
    return _liveness(finding, format_duration(span))


def _recurring(finding: Finding, clock: Clock) -> str:
    if CAUSES[finding["cause"]] == "producers_stopped":
        return "Pauses of the producers"
    if finding["wait"] > 0:
        return f"Waits of up to about {clock.duration(finding['wait'])}"
    what = "Backlogs of up to" if finding["rising"] else "Dips to"
    return f"{what} about {amount(finding['after'])}"


def _liveness(finding: Finding, span: str) -> str:
    if finding["type"] == STALE:
        return _STALE[finding["cause"]].format(span)
    if finding["type"] == STUCK:
        return f"The value has been frozen at {exactly(finding['after'])} for {span}."
    return f"The feed is live again after {span}."


def _span(finding: Finding) -> float:
    return float(finding["time"] - finding["change_time"])


def _change(finding: Finding, clock: Clock) -> list[str]:
    """The control charts judge the average of a stretch, and not the length now."""
    cause, level = CAUSES[finding["cause"]], finding["after"]
    still = finding["wafm_after"] < _STILL * finding["wafm_before"]
    if still and not level:
        opening = "The queue has been empty{lasted}."
    elif still:
        opening = f"The queue has {'hardly' if finding['wafm_after'] else 'not'} moved{{lasted}}."
    else:
        opening = _CHANGES.get(cause) or f"The queue has been {_difference(finding)}{{lasted}}."
    # An opening that names a cause is not to be followed by levels that speak against it.
    waiting = _waiting(finding, level, in_support=opening == _CHANGES.get(cause))
    return [opening, f"On average {waiting}." if level else f"{waiting}."]


def _difference(finding: Finding) -> str:
    """How the queue has differed from its usual self, where nothing says why."""
    before, after = finding["before"], finding["after"]
    of_movement = CAUSES[finding["cause"]] == "changed_variability"
    agrees = (after > before) == finding["rising"] and len({*amounts(before, after)}) > 1
    words = []
    if _differ(before, after) or (agrees and not of_movement):
        words.append("longer" if after > before else "shorter")
    if (of_movement or not words) and _differ(finding["wafm_before"], finding["wafm_after"]):
        livelier = finding["wafm_after"] > finding["wafm_before"]
        words.append("more restless" if livelier else "steadier")
    return f"{' and '.join(words)} than usual" if words else "moving in an unusual way"


def _differ(first: float, second: float) -> bool:
    return abs(first - second) > _MARKED * max(abs(first), abs(second))


def _backlog(finding: Finding, clock: Clock) -> list[str]:
    growth, state = _growth(finding), _waiting(finding, finding["length"], in_support=True)
    if growth:
        state += f", {'growing' if growth > 0 else 'draining'} by {clock.pace(abs(growth))}"
    parts = [_opening(finding, growth), f"{state}."]
    of_wait = finding["statistic"] == FLOW or CAUSES[finding["cause"]] == "over_limit"
    if finding["wait"] > (0 if of_wait else _INSTANT) and finding["length"] > 0:
        parts.append(f"The oldest has waited {clock.duration(finding['wait'])}.")
    return parts + _outlook(finding, clock) if growth else parts


def _growth(finding: Finding) -> float:
    """The growth, or zero if at that pace the queue would hardly have moved since the start."""
    growth, cause = float(finding["growth"]), CAUSES[finding["cause"]]
    span, height = _span(finding), abs(finding["length"] - finding["before"])
    if cause == "over_limit":  # Its start is now, so the hour to come stands in.
        span, height = HOUR, finding["length"]
    marked = finding["statistic"] == LEAK or abs(growth) * span > _MARKED * height
    return growth if marked and cause not in _WITHOUT_PACE else 0.0


def _opening(finding: Finding, growth: float) -> str:
    cause = CAUSES[finding["cause"]]
    if finding["statistic"] == LEAK:
        towards = " towards its limit" if finding["limit_in"] > 0 else ""
        return f"The backlog is creeping up{towards}."
    if cause == "over_limit" and math.isnan(finding["max_length"]):
        return f"Jobs wait longer than the limit of {roughly(finding['max_wait'], math.inf)}."
    if cause == "over_limit":
        return f"Over the limit of {exactly(finding['max_length'])}."
    if finding["statistic"] == FLOW and cause in ("spike", "unknown"):
        return "Jobs are waiting longer than usual."
    if not _span(finding) and cause in ("growing_backlog", "unknown"):
        return "The queue is unusually long."  # One sample shows no course.
    # At a pace that would have built it many times over, it cannot have grown all along.
    lately = _MARKED * growth * _span(finding) > finding["length"] - finding["before"] > 0
    if (growth < 0 or lately) and cause in _OF_GROWTH:
        return "There has been a backlog{lasted}."
    return _BACKLOGS[cause]


def _waiting(finding: Finding, level: float, *, in_support: bool) -> str:
    """A level beside the usual one, which must lie on the alarm's side if it is `in_support`."""
    usual, shown = amounts(finding["before"], level)
    if finding["max_length"] > 0:
        shown = amounts(finding["max_length"], level)[1]
    text = f"{shown} waiting" if level else "Nothing waiting"
    if len({*amounts(finding["before"], level)}) == 1:
        return text
    if in_support and (level > finding["before"]) != finding["rising"]:
        return f"{text}, no more than usual" if finding["rising"] and level else text
    return f"{text}, usually {usual}{' at this time' if finding['seasonal'] else ''}"


def _outlook(finding: Finding, clock: Clock) -> list[str]:
    parts = []
    if finding["drained_in"] > 0:
        parts.append(f"At this pace it drains in {clock.duration(finding['drained_in'])}.")
    if finding["limit_in"] > 0:
        parts.append(f"At this pace it reaches the limit in {clock.duration(finding['limit_in'])}.")
    count, extra = finding["extra_consumers"], finding["extra_capacity"]
    if count > 0 and extra < _MOST_SHORTFALL:
        parts.append(f"{amount(count)} more consumer{'s' * (count > 1)} would stop the growth.")
    elif _LEAST_SHORTFALL < extra < _MOST_SHORTFALL:
        more = f"{extra:.0%} more" if extra < 1 else f"{amount(1 + extra)} times the"
        parts.append(f"Stopping the growth takes {more} capacity.")
    return parts
