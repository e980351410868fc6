"""Findings put into words for the person on call."""

from collections.abc import Callable
from typing import Any

from queuewatch.detectors.statistics import NAMES
from queuewatch.stream.watch.findings import (
    ALARM,
    CAUSES,
    RECOVERED,
    RESUMED,
    SETTLED,
    STALE,
    STUCK,
    Finding,
)

_OPENINGS = {
    "more_traffic": "Probably more traffic",
    "less_traffic": "Probably less traffic",
    "slower_service": "Probably slower service",
    "faster_service": "Probably faster service",
    "changed_variability": "The variability has changed",
    "growing_backlog": "The backlog keeps growing",
}
# By direction, and by whether the level moved that way too.
_UNEXPLAINED = {
    (True, True): "Higher than usual",
    (False, True): "Lower than usual",
    (True, False): "Livelier than usual",
    (False, False): "Calmer than usual",
}


def describe(finding: Finding, duration: Callable[[int], str]) -> dict[str, Any]:
    """The fields that `Change` and `Event` share. `duration` words a number of samples."""
    fields: dict[str, Any] = {"summary": _sentence(finding, duration)}
    if finding["type"] in (ALARM, RECOVERED):
        fields |= {name: finding[name] for name in ("before", "after")}
        fields |= {name: finding[name] for name in ("wafm_before", "wafm_after")}
        fields["direction"] = "up" if finding["rising"] else "down"
        fields["statistic"] = NAMES[finding["statistic"]]
        fields["cause"] = CAUSES[finding["cause"]] if finding["type"] == ALARM else None
    return fields


def _sentence(finding: Finding, duration: Callable[[int], str]) -> str:
    before, after = _figures(finding["before"], finding["after"])
    span = duration(int(finding["index"] - finding["change_index"]))
    level = _figures(finding["after"], 0.0)[0]
    plain = {
        RECOVERED: f"Back to normal, at a level of about {after}.",
        SETTLED: f"The change has lasted, so a level of about {level} now counts as normal.",
        STALE: f"No data for {span}.",
        STUCK: f"The value has been frozen at {level} for {span}.",
        RESUMED: f"The feed is live again after {span}.",
    }
    if finding["type"] != ALARM:
        return plain[finding["type"]]
    cause, statistic = CAUSES[finding["cause"]], NAMES[finding["statistic"]]
    if statistic == "jump":
        return f"A sudden {'spike' if finding['rising'] else 'dip'} from {before} to {after}."
    if statistic == "trough":
        return f"{_OPENINGS[cause]}: its low point rose from {before} to {after} in {span}."
    opening = _OPENINGS.get(cause) or _UNEXPLAINED[finding["rising"], _level_agrees(finding)]
    usual = "is usual at this time" if finding["seasonal"] else "was usual"
    return (
        f"{opening}: for about {span} the level has averaged {after} where {before} {usual}"
        f"{_activity(finding)}."
    )


def _level_agrees(finding: Finding) -> bool:
    rise = finding["after"] - finding["before"]
    return bool(rise > 0 if finding["rising"] else rise < 0)


def _activity(finding: Finding) -> str:
    before, after = finding["wafm_before"], finding["wafm_after"]
    if not before > 0:
        return ""
    percent = round(100 * (after / before - 1))
    if percent > 200:
        return f", and waFm is {after / before:,.0f} times as high"
    return f", and waFm is {'up' if percent > 0 else 'down'} {abs(percent)}%" if percent else ""


def _figures(first: float, second: float) -> tuple[str, str]:
    """Two numbers with three digits, or for large ones enough to tell them apart."""
    largest = max(abs(first), abs(second))
    if largest >= 1e15 or 0 < largest < 1e-6:
        return f"{first:.3g}", f"{second:.3g}"
    apart = 20 * abs(first - second) if largest > 1_000 else 0.0
    scale = min(largest, apart or largest) or 1.0
    places = next((places for places in range(9) if scale * 10**places >= 100), 9)
    return _trimmed(first, places), _trimmed(second, places)


def _trimmed(number: float, places: int) -> str:
    text = f"{number:z,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text
