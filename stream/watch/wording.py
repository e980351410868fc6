"""Findings put into words for the person on call.

An alarm says what is wrong, since when, how bad it is, and what comes next.
"""

import math
from typing import Any

from queuewatch.detectors.backlog.habits import DAILY, FIRST_DAY, WEEKLY
from queuewatch.detectors.statistics import CHARTED, NAMES
from queuewatch.stream.watch.findings import (
    ALARM,
    ALL_LATE,
    CAUSES,
    NO_VALUES,
    NOW_RECURRING,
    PRODUCERS_STOPPED,
    RECOVERED,
    SETTLED,
    SILENCE,
    STALE,
    STUCK,
    Finding,
)
from queuewatch.stream.watch.phrases import Clock, amount, amounts

_CHANGES = {
    "more_traffic": "Probably more traffic",
    "less_traffic": "Probably less traffic",
    "slower_service": "Probably slower service",
    "faster_service": "Probably faster service",
    "changed_variability": "The queue moves differently",
    "growing_backlog": "The backlog has been growing",
    "consumers_stopped": "No consumers",
}
_BACKLOGS = {
    "consumers_stopped": "Consumers stopped{ago}.",
    "producers_stopped": "Producers stopped{ago}.",
    "slower_service": "Consumers have been too slow{lasted}.",
    "more_traffic": "Traffic has outrun the consumers{lasted}.",
    "growing_backlog": "The backlog has been growing{lasted}.",
    "spike": "A sudden spike.",
    "dip": "A sudden dip.",
    "unknown": "The queue has been unusually long{lasted}.",
}
_WHEN = {
    FIRST_DAY: "and gone on the first day",
    DAILY: "at this time each day",
    WEEKLY: "at this time each week",
    0.0: "again and again",
}
_STALE = {
    SILENCE: "No data for {}.",
    ALL_LATE: "No new data for {}. Samples still come, but all are dropped as late or repeated: "
    "check the sender's clock.",
    NO_VALUES: "No data for {}. Samples still come, but none has a value.",
}
_STILL = 0.1  # The share of its usual movement under which a queue has as good as stopped.
_MARKED = 0.05  # The share by which a level must differ for the difference to be worth a word.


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
    kind, level = finding["type"], amount(finding["after"])
    span = finding["time"] - finding["change_time"]
    if kind == ALARM and finding["statistic"] < CHARTED:
        return _change(finding, clock, span)
    if kind == ALARM:
        parts = _opening(finding, clock, span), _state(finding, clock), *_outlook(finding, clock)
        return " ".join(parts)
    if kind == RECOVERED:
        return f"Back to normal, at a level of about {level}."
    if kind == SETTLED:
        return f"The change has lasted, so a level of about {level} now counts as normal."
    if kind == NOW_RECURRING:
        what = "Backlogs of up to" if finding["rising"] else "Dips to"
        when = _WHEN[finding["period"]]
        return f"{what} about {level} have come {when}, so they now count as usual."
    if kind == STALE:
        return _STALE[finding["cause"]].format(clock.duration(span))
    if kind == STUCK:
        return f"The value has been frozen at {level} for {clock.duration(span)}."
    return f"The feed is live again after {clock.duration(span)}."


def _change(finding: Finding, clock: Clock, span: float) -> str:
    before, after = amounts(finding["before"], finding["after"])
    lasted = f" for {clock.duration(span)}" if span > 0 else ""
    usually = f"usually {before}{' at this time' if finding['seasonal'] else ''}"
    rise = finding["after"] - finding["before"]
    agrees = (rise > 0) == finding["rising"] and before != after
    opening = _CHANGES.get(CAUSES[finding["cause"]], "")
    if finding["wafm_after"] < _STILL * finding["wafm_before"]:
        opening = f"The queue has {'hardly' if finding['wafm_after'] else 'not'} moved"
    elif not opening or (finding["wafm_before"] and opening == _CHANGES["changed_variability"]):
        livelier = finding["wafm_after"] > finding["wafm_before"]
        moved = agrees and not opening
        words = ("longer" if rise > 0 else "shorter") if moved else _mood(livelier)
        opening = f"The queue has been {words} than usual"
    return f"{opening}{lasted}. About {after} waiting, {usually}."


def _mood(livelier: bool) -> str:
    return "more restless" if livelier else "steadier"


def _opening(finding: Finding, clock: Clock, span: float) -> str:
    if NAMES[finding["statistic"]] == "leak":
        return "The queue is creeping up towards its limit."
    if CAUSES[finding["cause"]] == "over_limit":
        if math.isnan(finding["max_length"]):
            return f"Jobs wait longer than the limit of {clock.duration(finding['max_wait'])}."
        return f"Over the limit of {amount(finding['max_length'], 6)}."
    since = clock.duration(span)
    return _BACKLOGS[CAUSES[finding["cause"]]].format(
        ago=f" {since} ago" if span > 0 else " just now", lasted=f" for {since}" if span > 0 else ""
    )


def _state(finding: Finding, clock: Clock) -> str:
    usual, length = amounts(finding["before"], finding["length"])
    if finding["max_length"] > 0:
        length = amounts(finding["max_length"], finding["length"])[1]
    text, growth = f"{length} waiting", finding["growth"]
    if finding["length"] >= 1 > 10 * finding["before"] > 0:
        usual = "0"
    if finding["before"] != finding["length"] and finding["cause"] != PRODUCERS_STOPPED:
        text += f", usually {usual}"
    sudden = CAUSES[finding["cause"]] in ("spike", "dip", "producers_stopped")
    if abs(growth) > 0 and not sudden:
        text += f", {'growing' if growth > 0 else 'draining'} by {clock.pace(abs(growth))}"
    return text + "."


def _outlook(finding: Finding, clock: Clock) -> list[str]:
    parts = []
    if finding["wait"] > 0 and finding["length"] > 0:
        parts.append(f"The oldest has waited {clock.duration(finding['wait'])}.")
    if finding["drained_in"] > 0:
        parts.append(f"At this pace it drains in {clock.duration(finding['drained_in'])}.")
    if finding["limit_in"] > 0:
        parts.append(f"At this pace it reaches the limit in {clock.duration(finding['limit_in'])}.")
    if finding["extra_consumers"] > 0:
        count = finding["extra_consumers"]
        parts.append(f"{amount(count)} more consumer{'s' * (count > 1)} would stop the growth.")
    elif _MARKED < finding["extra_capacity"] < math.inf:
        extra = finding["extra_capacity"]
        more = f"{extra:.0%} more" if extra < 1 else f"{amount(1 + extra)} times the"
        parts.append(f"Stopping the growth takes {more} capacity.")
    return parts
