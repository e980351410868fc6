"""The incident: it turns evidence into reports. It alone raises alarms.

`Incident.respond` lists what can happen, in the order in which it is looked at. The judgements that
it asks for are in `rules`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, get_args

from queuewatch.detectors.arrays import record_of
from queuewatch.detectors.statistics import NAMES
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.events import Cause
from queuewatch.stream.watch import rules
from queuewatch.stream.watch.evidence import ACCEPT, CAME_HOME, FORGET, Evidence, Signal
from queuewatch.stream.watch.precedents import DIP, REAL, Precedent, kind_of
from queuewatch.stream.watch.reports import Kind, Report
from queuewatch.stream.watch.rules import CRITICAL, INFO, WARNING

# None is open; the charts have found a change; the check has found trouble; either has lasted.
CALM, CHANGED, TROUBLED, SETTLED = range(4)
CAUSES: tuple[Cause, ...] = get_args(Cause)

_PLAIN_FACTS = "messages_lost", "over_limit", "consumers_stopped", "producers_stopped"
_OF_RATES: tuple[Cause, ...] = "more_traffic", "slower_service"
_STATISTICS = {"over_limit": "limit", "messages_lost": "flow"}
_CALM = 3  # Samples at a usual level that end a backlog.
_LINGER = 16  # The same for one of a few jobs, which may well be gone for a moment.
_REST = 64  # Samples. A backlog has rested after so many, and has come straight back within them.


class Response(NamedTuple):
    """What the incident has to tell, the trouble that has ended, and its word to the charts."""

    report: Report | None = None
    ended: Precedent | None = None
    charts: int = 0


@dataclass(slots=True)
class Incident:
    """A stream's latest incident. It is stored in the stream's record, as `INCIDENT`."""

    phase: int = CALM
    severity: int = INFO  # As it is now.
    told_severity: int = INFO  # That of its latest alarm.
    verdict: int = 0
    alarms: int = 0
    causes: int = 0  # Those that it has named, as bits.
    opened: float = 0.0  # The time of its first alarm, which names it.
    usual: float = 0.0  # The level that it left.
    # Its latest alarm.
    rising: bool = True
    statistic: int = 0
    after: float = 0.0
    wafm_after: float = 0.0
    told_at: float = 0.0  # The stream's latest alarm, recovery or settling.
    told_points: int = 0
    # Its trouble.
    kind: int = 0
    began: float = 0.0
    first_slot: int = 0
    bound: float = 0.0
    worst: int = INFO
    far: bool = False
    peak: float = 0.0
    ceiling: float = 0.0  # The length from which it is worse than was said.
    rested: bool = False
    floor: float = 0.0  # The level from which its latest rise is measured.
    next_floor: float = 0.0
    linger: float = 0.0  # The samples at a usual level that end it.
    passed_at: float = 0.0  # When it was last seen over a limit.
    lost_before: float = 0.0
    lost_told: float = 0.0

    @property
    def is_open(self) -> bool:
        return self.phase in (CHANGED, TROUBLED)

    def respond(self, now: Evidence, signal: Signal) -> Response:
        """Act on one moment's evidence. At most one thing happens."""
        if self.phase != CALM:
            self._follow(now)
        if rules.is_troubled(now) and (alarm := self._meet_trouble(now)):
            return Response(alarm)
        if self.phase == TROUBLED and self._is_over(now):
            return self._end_trouble(now)
        if now.news and self.phase != TROUBLED:
            return self._meet_change(now, signal)
        if self.phase == CHANGED and not now.changed:
            return Response(self.close("recovered", now, now.recent, now.time))
        if self.is_open and self._has_lasted(now):
            self.kind *= self.phase == TROUBLED
            return Response(self.close("settled", now, now.mean, now.time), charts=ACCEPT)
        return Response()

    def _follow(self, now: Evidence) -> None:
        """Keep up with the queue. None of this is news."""
        self.peak = max(self.peak, now.highest)
        if now.length <= self.floor:  # Its latest leap is over.
            lower = self.usual + (self.next_floor - self.usual) / rules.FAR**3
            self._set_ceiling(now, max(self.floor, lower), rested=False)
            self.floor = -math.inf
        elif now.length <= self.ceiling and (not self.rested or now.length <= now.edge):
            rests = now.samples >= _REST and now.resting
            self._set_ceiling(now, max(self.next_floor, now.highest), rested=rests)
        if self.phase == SETTLED and not rules.is_troubled(now):
            self.kind = 0
        if now.over_limit and not now.high:  # A queue that hovers at its limit is one incident.
            self.linger = max(self.linger, rules.FAR * (now.time - self.passed_at) / now.interval)
        self.passed_at = now.passed_at if self._has_named("over_limit") else math.inf
        drained = now.length - self.usual < (self.peak - self.usual) / 2
        if self.severity == CRITICAL and drained and rules.severity_of(now) < CRITICAL:
            self.severity = WARNING

    def _set_ceiling(self, now: Evidence, peak: float, *, rested: bool) -> None:
        self.ceiling = rules.ceiling_of(now, self.usual, peak, rested)
        self.rested, self.next_floor = rested, peak

    def _meet_trouble(self, now: Evidence) -> Report | None:
        cause, severity = rules.cause_of(now), rules.severity_of(now)
        rising, lost = cause not in ("dip", "producers_stopped"), now.lost - self.lost_before
        worse = rising and now.length > self.worse_from(now)
        # What has settled may be beyond the bounds until the fit has caught up.
        if self.phase == SETTLED and self.kind and not (worse or rules.does_harm(now)):
            return None
        unexplained = not (self.told_severity or any(map(self._has_named, _OF_RATES)))
        is_news = (
            not self.is_open
            or severity > (self.told_severity if rules.does_harm(now) else self.worst)
            or worse
            or (cause in _PLAIN_FACTS and not self._has_named(cause))
            or (rising and not self.rising and now.high)
            or (now.losing and lost > 10 * self.lost_told)
            or (now.age < DAY and cause in _OF_RATES and unexplained)
        )
        self._join(now, cause)
        if worse:
            self.floor = self.next_floor if self.worst or self.rested else -math.inf
            self._set_ceiling(now, now.length, rested=False)
        if not is_news:
            return None
        statistic, self.lost_told = _STATISTICS.get(cause, NAMES[now.statistic]), lost
        if cause == "growing_backlog" and now.trend > 0 and not now.growing:
            left = (now.max_length - now.length) / now.trend
            now = now._replace(growth=now.trend, limit_in=left if 0 < left < math.inf else math.nan)
            statistic = "leak"
        same_start = (
            0 < now.since - self.began < (now.time - now.since) / 2 and cause not in _PLAIN_FACTS
        )
        since = now.time if cause in _STATISTICS else self.began if same_start else now.since
        usual = now.length if math.isnan(now.usual) else now.usual
        report = Report("alarm", now, since, now.length, usual, rising, statistic, cause, severity)
        return self.tell(report._replace(wafm_before=now.wafm, wafm_after=now.wafm, number=lost))

    def _join(self, now: Evidence, cause: Cause) -> None:
        """Take trouble into the open incident, or into a new one."""
        gap = now.points - self.told_points if self.kind and self.phase == CALM else math.inf
        if not self.is_open:
            self._open(now, now.usual)
            self.linger = max(self.linger, 2 * gap) if gap <= _REST else 0.0
        if self.phase != TROUBLED:
            self.phase, self.began, self.bound, self.kind = TROUBLED, now.since, now.bound, 0
            self.first_slot = math.floor(now.slot - (now.time - now.since) / now.slot_length)
        self.kind = min(kind := kind_of(now, cause), self.kind or kind)
        far_out = now.length > rules.ceiling_of(now, self.usual, self.usual, rested=False)
        self.far |= far_out or not (now.high or now.trend)

    def _open(self, now: Evidence, usual: float) -> None:
        self.phase, self.verdict, self.alarms, self.causes, self.kind = CHANGED, 0, 0, 0, 0
        self.severity = self.told_severity = self.worst = INFO
        self.usual, self.peak = min(now.length, 0.0) if math.isnan(usual) else usual, now.length
        self.far, self.floor, self.passed_at = False, -math.inf, math.inf
        self._set_ceiling(now, now.length, rested=False)

    def tell(self, alarm: Report) -> Report:
        """Make an alarm the incident's latest. It opens one if none is open."""
        now, since = alarm.now, alarm.since
        if not self.is_open:
            self._open(now, alarm.before)
        if self.told_points:  # No two alarms share a time, and so an id.
            now = now._replace(time=max(now.time, self.told_at + 1e-3))
        if not self.alarms:  # Nothing began before the last incident ended.
            self.opened, since = now.time, max(since, self.told_at) if self.told_points else since
        self.alarms, self.causes = self.alarms + 1, self.causes | 1 << CAUSES.index(alarm.cause)
        self.severity = self.told_severity = max(alarm.severity, self.severity)
        self.worst = max(self.worst, self.severity)
        self.rising, self.statistic = alarm.rising, NAMES.index(alarm.statistic)
        self.after, self.wafm_after = alarm.after, alarm.wafm_after
        self.told_at, self.told_points = now.time, max(now.points, 1)
        return alarm._replace(now=now, since=since, incident=self.opened, severity=self.severity)

    def worse_from(self, now: Evidence) -> float:
        """A backlog that builds from nothing leaps at first, so just after a page it takes more."""
        paged = self.is_open and self.worst > INFO and now.time < self.told_at + rules.GROWTH[0]
        return self.usual + rules.FAR * (self.ceiling - self.usual) if paged else self.ceiling

    def _has_named(self, cause: Cause) -> bool:
        return bool(self.causes >> CAUSES.index(cause) & 1)

    def calm_needed(self, now: Evidence) -> float:
        few = now.mean - self.usual <= _LINGER * now.grain and self.rising
        hovers = self._has_named("over_limit") and now.bound > now.max_length
        least = _REST if hovers or self._has_named("messages_lost") else _LINGER if few else 0
        needed = max(min(max(self.linger, least), 2 * HOUR / now.interval), _CALM)
        return math.inf if now.trend else needed

    def _is_over(self, now: Evidence) -> bool:
        low = self.kind == DIP and now.recent < (self.usual + self.after) / 2 < now.usual
        return now.calm >= self.calm_needed(now) and not (low or now.recent > now.edge)

    def _end_trouble(self, now: Evidence) -> Response:
        """Trouble that was slight may be part of a change, and there the charts decide."""
        if now.changed and not self.far and self.worst == INFO:
            self.phase = CHANGED
            return Response(ended=self._as_precedent(now))
        report = self.close("recovered", now, now.recent, now.time - (now.calm - 1) * now.interval)
        return Response(report, self._as_precedent(now), FORGET * (self.far or now.changed))

    def _meet_change(self, now: Evidence, signal: Signal) -> Response:
        since = now.time - (signal.last - signal.change_index) * now.interval
        now = now._replace(wafm=signal.wafm_after, seasonal=signal.seasonal)
        after, before, rising = signal.after, signal.before, signal.rising
        if now.news == CAME_HOME:
            return Response(self.close("recovered", now, after, since) if self.is_open else None)
        turned = self.phase != CALM and rising != self.rising
        if turned and not self.is_open and abs(after - self.usual) < abs(before - self.usual) / 2:
            return Response(self.close("recovered", now, after, since), charts=ACCEPT)
        if turned and self.is_open and self.rising and after >= self.usual:
            return Response()  # It is on its way back.
        told = rules.cause_from_rates(now) if after > rules.MATERIAL * before else "unknown"
        cause = told if rising and told != "unknown" else CAUSES[signal.cause]
        alarm = Report("alarm", now, since, after, before, rising, NAMES[signal.statistic], cause)
        alarm = alarm._replace(wafm_before=signal.wafm_before, wafm_after=signal.wafm_after)
        return Response(self.tell(alarm))

    def _has_lasted(self, now: Evidence) -> bool:
        """Time in which hardly any samples came does not count."""
        sampled = rules.FAR * (now.points - self.told_points) * now.interval
        lasted = min(now.time - self.told_at, sampled) >= now.settle_after
        hovers = 0 <= now.time - self.passed_at < now.settle_after
        gone = self.phase == TROUBLED and self.rising and now.calm > 0
        lasted = lasted and not (hovers or gone) and self.verdict != REAL
        return lasted and rules.may_settle(now, self.severity)

    def close(self, kind: Kind, now: Evidence, level: float, since: float, why: str = "") -> Report:
        """End the incident. What settles for a reason of its own is no new level to be followed."""
        now = now._replace(time=max(now.time, self.told_at))
        since = min(max(since, self.told_at), now.time)
        self.phase = SETTLED if kind == "settled" and not why else CALM
        self.told_at, self.told_points, self.lost_before = now.time, now.points, now.lost
        end = Report(kind, now, since, level, self.after, not self.rising, NAMES[self.statistic])
        end = end._replace(wafm_before=self.wafm_after, wafm_after=now.wafm)
        return end._replace(incident=self.opened, reason=why)

    def _as_precedent(self, now: Evidence) -> Precedent:
        figures = self.peak, self.bound, self.worst, self.verdict
        return Precedent(self.kind, self.opened, self.first_slot, math.floor(now.slot), *figures)


INCIDENT = record_of(Incident)
