"""A stream's past incidents: how each counts in the fit, and when its like has become usual."""

import math
from typing import NamedTuple

import numpy as np

from queuewatch.detectors.arrays import Record, record_of
from queuewatch.detectors.usual import summary
from queuewatch.detectors.usual.summary import DURATIONS, LOW, SILENCE, SLOTS, STALL
from queuewatch.stream.watch.evidence import Evidence
from queuewatch.stream.watch.reports import Report
from queuewatch.stream.watch.rules import FAR, INFO, WARNING

NO_VERDICT, EXPECTED, REAL = range(3)
_KINDS = "", "backlog", "pause", "wait", "dip"
BACKLOG, PAUSE, WAIT, DIP = range(1, 5)
KEPT = 12
_ALIKE = 2.0  # The factor within which two backlogs are alike.


class Precedent(NamedTuple):
    kind: int = 0  # Zero in an unused place.
    opened: float = 0.0
    first: int = 0  # Its slots.
    last: int = 0
    peak: float = 0.0
    bound: float = 0.0  # The length over which one sample was a backlog then.
    severity: int = INFO
    verdict: int = NO_VERDICT
    usual: bool = False  # A fit has taken it in, and that has been said.


PRECEDENT = record_of(Precedent)


def recall(stream: Record) -> list[Precedent]:
    """Those that the summary still holds, oldest first."""
    oldest, kept = stream["summary"]["slot"] - SLOTS, stream["precedents"]
    used = map(Precedent._make, kept[: np.count_nonzero(kept["kind"])].tolist())
    return [each for each in used if each.last > oldest]


def kind_of(now: Evidence, cause: str) -> int:
    without_height = {"dip": DIP, "producers_stopped": PAUSE}.get(cause, WAIT)
    return BACKLOG if now.high or now.trend else without_height


def remember(stream: Record, known: list[Precedent], ended: Precedent) -> None:
    """Keep an incident that has ended. One that is like a real one is never learned either."""
    real = any(each.verdict == REAL and _covers(ended, each) for each in known)
    known.append(ended._replace(verdict=ended.verdict or REAL * real))
    base = stream["usual"]["base"]
    slight = ended.peak - base <= 2 * FAR * (ended.bound - base)
    severity = ended.severity if slight else max(ended.severity, WARNING)
    weigh(stream, ended.first, ended.last, known[-1].verdict, severity)
    if len(known) > KEPT:
        known.remove(next((each for each in known if not each.verdict), known[0]))
    stream["precedents"] = known + [Precedent()] * (KEPT - len(known))


def weigh(stream: Record, first: int, last: int, verdict: int, severity: int = WARNING) -> None:
    """Tell the fit how an incident's slots count, and ask for a new one."""
    never = stream["watch"]["plan"]["always_alarm"]
    unmarked = summary.LEFT_OUT if never else summary.NOTED + severity
    slots = np.arange(max(first, stream["summary"]["slot"] + 1 - SLOTS), last + 1) % SLOTS
    stream["summary"]["weight"][slots] = (unmarked, summary.IN_FULL, summary.LEFT_OUT)[verdict]
    stream["alert"]["refit"] = True


def untold(known: list[Precedent]) -> list[Precedent]:
    """The troubles that have come more than once and have not been called usual, latest first."""
    return [each for each in reversed(known) if not each.usual and len(_alike(each, known)) > 1]


def announce(stream: Record, known: list[Precedent], past: Record, now: Evidence) -> Report | None:
    """Say so, once, if the fit to `past` has taken in a kind of trouble that has come again."""
    for latest in untold(known):
        if _is_taken_in(stream, past, latest):
            alike = _alike(latest, known)
            known[:] = [each._replace(usual=each.usual or _covers(latest, each)) for each in known]
            stream["precedents"] = known + [Precedent()] * (KEPT - len(known))
            peak, reason = max(each.peak for each in alike), _KINDS[latest.kind]
            report = Report("recurring", now, now.time, peak, number=len(alike), reason=reason)
            return None if any(each.usual for each in alike) else report
    return None


def excused_from(stream: Record, known: list[Precedent]) -> tuple[float, str]:
    """The length from which a queue that raises no alarm is listed, and the reason given."""
    usual = [e for e in known if e.kind == BACKLOG and (e.usual or e.verdict == EXPECTED)]
    if not usual:
        return math.inf, ""
    level, verdict = min((max(each.bound, each.peak / _ALIKE**2), each.verdict) for each in usual)
    slots = stream["usual"]["slots"]["level"][: stream["watch"]["plan"]["terms"]["per_day"], 0]
    busy = stream["usual"]["base"] + sorted(slots.tolist())[len(slots) * 2 // 3]
    level, scheduled = max(level, FAR * busy), stream["watch"]["scheduled"]
    return level, "expected" if verdict == EXPECTED else "scheduled" if scheduled else "recurring"


def _alike(one: Precedent, known: list[Precedent]) -> list[Precedent]:
    return [each for each in known if _covers(one, each) and _covers(each, one)]


def _covers(one: Precedent, other: Precedent) -> bool:
    """Whether one trouble is of the other's kind, and at least about as large."""
    return one.kind == other.kind and (one.kind != BACKLOG or _ALIKE * one.peak >= other.peak)


def _is_taken_in(stream: Record, past: Record, trouble: Precedent) -> bool:
    """Whether the same again, at the same time of day, would pass today's bounds."""
    usual, slots = stream["usual"], np.arange(max(trouble.first, past["start"]), trouble.last + 1)
    seen = past["rows"][:, slots - past["start"]]
    bounds = usual["slots"]["bounds"][slots % stream["watch"]["plan"]["terms"]["per_day"]].T
    beyond = {
        BACKLOG: seen[:DURATIONS] - usual["base"] > bounds[:DURATIONS],
        PAUSE: seen[SILENCE] > bounds[SILENCE],
        WAIT: seen[STALL:SILENCE] > bounds[STALL:SILENCE],
        DIP: seen[LOW] < usual["dip"],
    }
    return not (np.isnan(seen[LOW]).all() or beyond[trouble.kind].any())
