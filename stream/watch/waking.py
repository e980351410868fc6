"""When a kernel wakes a stream's incident: it responds, and says when to wake it next."""

import math
from dataclasses import dataclass
from operator import attrgetter

from queuewatch.detectors.arrays import Record, record_of
from queuewatch.stream.durations import DAY, HOUR, MINUTE
from queuewatch.stream.watch import precedents, rules
from queuewatch.stream.watch.evidence import ACCEPT, FORGET, LOOK, Evidence, Signal
from queuewatch.stream.watch.history import REASONS
from queuewatch.stream.watch.incident import INCIDENT, SETTLED, TROUBLED, Incident, Response
from queuewatch.stream.watch.reports import Kind, Report
from queuewatch.stream.watch.sizing import SUDDEN

_LOOKS = 6  # An incident looks again after this share of the time since its latest alarm.
_OF_FEED: tuple[Kind, ...] = ("alarm", "stale", "stuck", "resumed")  # By occasion.
_LACKS = "silence", "all_late", "no_values"


@dataclass(slots=True)
class Vigil:
    """What a stream keeps an eye on beside its incident. It is stored as `VIGIL`."""

    retired: bool = False
    retired_at: float = 0.0  # Zero until the next sample has shown the time.
    excused_since: float = 0.0  # A backlog of a usual kind is under way; zero if none is.
    excused_peak: float = 0.0
    letters_told: float = 0.0
    letters_seen: float = 0.0
    letters_since: float = 0.0  # When the first and the last of those not yet told came.
    letters_until: float = 0.0


VIGIL = record_of(Vigil)
_of_incident, _of_vigil = attrgetter(*INCIDENT.names or ()), attrgetter(*VIGIL.names or ())


def wake_up(stream: Record, scratch: Record) -> list[Report]:
    """Act on the evidence in `scratch`."""
    now = Evidence._make(scratch["evidence"].item())
    incident, vigil = Incident(*stream["incident"].item()), Vigil(*stream["vigil"].item())
    if now.occasion != LOOK:
        report = Report(_OF_FEED[now.occasion], now, now.since, now.length)
        return [] if vigil.retired else [report._replace(reason=_LACKS[now.statistic])]
    alert, known = stream["alert"], precedents.recall(stream)
    if vigil.retired:
        response = _leave_alone(incident, vigil, now)
        if not vigil.retired:
            precedents.weigh(stream, incident.first_slot, int(now.slot), precedents.REAL)
    elif now.dead_letters and not (now.over_limit or now.losing or incident.phase == TROUBLED):
        response = Response(_count_letters(incident, vigil, now))
    else:
        response = incident.respond(now, Signal._make(scratch["signal"].item()))
    reports = [response.report]
    if response.ended:
        precedents.remember(stream, known, response.ended)
    if now.refitted and alert["on_fit"]:
        reports.append(precedents.announce(stream, known, scratch["past"], now))
    _set_alert(alert, incident, vigil, now)
    _tell_charts(alert, incident, now, response.charts, vigil.retired)
    if alert["backlog"]:
        vigil.excused_since = 0.0
    else:
        level, reason = precedents.excused_from(stream, known)
        reports.append(_list_excused(alert, vigil, now, level, reason))
    alert["on_fit"] = bool(precedents.untold(known))
    stream["incident"], stream["vigil"] = _of_incident(incident), _of_vigil(vigil)
    return [report for report in reports if report]


def _set_alert(alert: Record, incident: Incident, vigil: Vigil, now: Evidence) -> None:
    above = at = calm = open_from = math.inf
    below, troubled, settled = -math.inf, incident.phase == TROUBLED, incident.phase == SETTLED
    if vigil.retired:
        below, at, open_from = now.length, now.time + HOUR, incident.first_slot
    elif now.dead_letters and not troubled:
        untold = vigil.letters_seen > vigil.letters_told
        at = now.time if untold else now.time + MINUTE if incident.is_open else math.inf
    elif troubled:
        waits = rules.BLIP - now.interval, rules.PATIENCE, *rules.times_to_harm(now)
        due = (now.since + wait for wait in waits if now.since + wait > now.time)
        lasted = now.time - max(incident.told_at, incident.began)
        longest = max(now.settle_after - lasted, HOUR) if now.low else HOUR  # A dip only settles.
        look = min(max(lasted / _LOOKS, SUDDEN * now.interval), longest)
        at, material = min([now.time + look, *due]), rules.material_length(now)
        above, below = max(incident.worse_from(now), now.length), incident.floor
        if now.length < material and not incident.worst:
            above = min(above, material - 1e-9)
        calm = max(incident.calm_needed(now), now.calm + 1 + now.calm // _LOOKS)
        # A stream that falls on its first day may have begun in a backlog.
        open_from = incident.first_slot if incident.rising or now.age > DAY else math.inf
    elif incident.is_open or (settled and now.high):
        above = max(incident.ceiling, now.length)
        at = max(now.time + HOUR, incident.told_at + now.settle_after) if incident.is_open else at
    alert["armed"], alert["above"], alert["below"], alert["at"] = True, above, below, at
    alert["calm"], alert["open_from"] = 1 if settled and incident.kind else calm, open_from
    alert["floor"] = incident.floor if troubled else -math.inf
    alert["next_floor"] = incident.next_floor
    alert["backlog"] = troubled or vigil.retired or now.dead_letters or (settled and now.high)


def _tell_charts(alert: Record, incident: Incident, now: Evidence, word: int, off: bool) -> None:
    """The charts pass over a large backlog, which would teach them nothing."""
    alert["charts"], alert["refit"] = word, alert["refit"] or word == ACCEPT
    if off or (incident.phase == TROUBLED and incident.far):
        alert["hold_reason"], alert["hold_until"] = REASONS.index("reported"), math.inf
    elif alert["hold_until"] == math.inf or word == FORGET:
        # The consumers that were added to cure a backlog leave the queue short for a while.
        cured = word == FORGET and incident.worst == rules.CRITICAL
        wait = min((now.time - incident.began) / 2, HOUR) * cured
        alert["hold_reason"], alert["hold_until"] = REASONS.index("aftermath"), now.time + wait


def _list_excused(
    alert: Record, vigil: Vigil, now: Evidence, level: float, reason: str
) -> Report | None:
    """Follow a backlog that an earlier fit would have called one, and report it once it is gone."""
    since, gone = vigil.excused_since, (level + min(now.usual, level)) / 2
    vigil.excused_peak = max(now.highest, vigil.excused_peak) if since else now.length
    if now.length > level or (since and now.length >= gone):
        vigil.excused_since, alert["below"] = since or now.time, gone
        alert["hold_reason"], alert["hold_until"] = REASONS.index(reason), math.inf
        return None
    vigil.excused_since, alert["above"] = 0.0, min(alert["above"], level)
    return Report("excused", now, since, vigil.excused_peak, reason=reason) if since else None


def _leave_alone(incident: Incident, vigil: Vigil, now: Evidence) -> Response:
    """Nothing is told of a retired queue, until somebody reads it again."""
    if not vigil.retired_at and incident.phase != TROUBLED:
        incident.first_slot = math.floor(now.slot)
    vigil.retired_at, incident.lost_before = vigil.retired_at or now.time, now.lost
    read = now.completed_at > vigil.retired_at and now.completion_rate > 0
    read |= math.isnan(now.completion_rate) and now.length < now.highest
    vigil.retired = not (read and now.time > vigil.retired_at and not now.losing)
    if not incident.is_open:
        return Response()
    return Response(incident.close("settled", now, now.length, now.time, "retired"), charts=FORGET)


def _count_letters(incident: Incident, vigil: Vigil, now: Evidence) -> Report | None:
    """Dead letters that come within a minute of each other are one batch, and one warning."""
    if now.gained > vigil.letters_seen:
        untold = vigil.letters_seen > vigil.letters_told
        vigil.letters_since = vigil.letters_since if untold else now.time
        vigil.letters_seen, vigil.letters_until = now.gained, now.time
    new, quiet = vigil.letters_seen - vigil.letters_told, now.time - vigil.letters_until
    # Letters that never stop coming are told ever more seldom.
    waited = max(rules.FAR * MINUTE, (incident.told_at - incident.opened) * incident.is_open)
    if new and (quiet >= MINUTE or now.time - vigil.letters_since >= waited):
        vigil.letters_told, before = vigil.letters_seen, max(now.length - new, 0.0)
        alarm = Report("alarm", now, vigil.letters_since, now.length, before, statistic="jump")
        alarm = alarm._replace(cause="dead_letters", severity=rules.WARNING, number=new)
        return incident.tell(alarm)
    if incident.is_open and quiet >= rules.PATIENCE:  # A standing pile is no incident.
        return incident.close("settled", now, now.length, now.time, "dead_letters")
    return None
