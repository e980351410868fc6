"""The judgements of an incident. Each is a pure function, mostly of one moment's evidence."""

import math

from queuewatch.stream.durations import DAY, HOUR, MINUTE
from queuewatch.stream.events import Cause
from queuewatch.stream.watch.evidence import Evidence
from queuewatch.stream.watch.sizing import SUDDEN

INFO, WARNING, CRITICAL = range(3)

FAR = 4.0  # Times its bound from which a queue is far out. Half of that will do if it grows.
FEW = 5.0  # Jobs. Fewer are no page.
MATERIAL = 1.25  # Times the usual from which a length or a rate is materially more.
CAUTION, WARIEST = 0.7, 6.0  # Caution falls as this power of a stream's age, from at most this.
_SWINGS = 100.0  # The most swings that caution adds. A standing pile does not swell with traffic.
# For how long trouble may mend itself unpaged: unless it is far out, and on a stream's first day.
BLIP, PATIENCE = 3 * MINUTE, 15 * MINUTE
# How long a pause, and growth, must last to be critical: once a stream is a week old, and at most.
PAUSE, GROWTH = (2 * MINUTE, 10 * MINUTE), (5 * MINUTE, HOUR / 2)


def is_troubled(now: Evidence) -> bool:
    found = now.high, now.low, now.stalled, now.waiting, now.silent, now.over_limit, now.losing
    return any(found) or now.trend > 0


def does_harm(now: Evidence) -> bool:
    return now.stalled or now.over_limit or now.losing


def caution(now: Evidence) -> float:
    """A young stream has seen no deploy, night or weekend, so it needs so many times as much."""
    youth = max(7 * DAY / max(now.age, MINUTE), 1.0)
    return 1.0 if now.consumers == 0 else float(min(youth**CAUTION, WARIEST))


def _more_than(jobs: float, now: Evidence) -> float:
    return (now.usual if now.usual > 0 else 0.0) + jobs * min(now.grain, 1.0)


def material_length(now: Evidence) -> float:
    """The length from which somebody may be worse off."""
    wary = min(MATERIAL * caution(now) * now.usual, now.usual + _SWINGS * (now.bound - now.usual))
    return max(_more_than(FEW, now), MATERIAL * now.usual, wary)


def times_to_harm(now: Evidence) -> tuple[float, float]:
    """When a pause or growth would be critical on an old stream, and when it is on this one."""
    least, most = PAUSE if now.stalled else GROWTH
    return least, min(least * caution(now), most)


def severity_of(now: Evidence) -> int:
    """Critical if it will not mend itself or does harm; a warning if it is materially worse."""
    lasted = now.time - now.since
    if now.over_limit or now.losing:
        return CRITICAL
    if not now.timed:
        return INFO
    backlog = (now.high or now.trend > 0) and now.length >= material_length(now)
    stopped = now.stalled and (now.length >= _more_than(FEW, now) or now.consumers == 0)
    far_out = now.excess >= FAR / 2 and now.length >= _more_than(FAR / 2 * FEW, now)
    runs_away = backlog and far_out and now.growing and not now.growth < 0
    warns, harms = times_to_harm(now)
    if (stopped or runs_away) and lasted >= warns:
        return CRITICAL if lasted >= harms else WARNING
    worse = stopped or now.silent or now.waiting or backlog
    blip = (BLIP - now.interval) * (now.excess < FAR and not now.stalled)
    patience = max(blip, PATIENCE * (now.age < DAY)) * (now.consumers != 0)
    return WARNING if worse and (lasted >= patience or now.trend > 0) else INFO


def cause_of(now: Evidence) -> Cause:
    """The first of these that holds."""
    told = cause_from_rates(now)
    causes: tuple[tuple[bool, Cause], ...] = (
        (now.losing, "messages_lost"),
        (now.over_limit, "over_limit"),
        (now.stalled, "consumers_stopped"),
        (now.silent, "producers_stopped"),
        (now.low, "dip"),
        (now.high and told != "unknown", told),
        (now.high and now.sudden, "spike"),
        ((now.high and now.growing) or now.trend > 0, "growing_backlog"),
    )
    return next((cause for holds, cause in causes if holds), "unknown")


def cause_from_rates(now: Evidence) -> Cause:
    """Why work waits, as far as the counts can tell.

    Growth is the rise in arrivals plus the fall in completions. The larger part is blamed.
    """
    earlier, span = now.earlier_rate, now.samples * now.interval
    unexplained = abs(now.arrival_rate - now.completion_rate - now.growth)
    if not (earlier >= 0 and now.growth > 2 * unexplained and now.samples > SUDDEN):
        return "unknown"
    noise = 3 * math.sqrt(earlier / span)  # A count of n varies by the root of n at least.
    surge, shortfall = now.arrival_rate - earlier, earlier - now.completion_rate
    if surge > max(shortfall, noise, (MATERIAL - 1) / 2 * earlier) and now.consumers != 0:
        return "more_traffic"
    return "slower_service" if now.completion_rate > 0 else "unknown"


def ceiling_of(now: Evidence, usual: float, peak: float, rested: bool) -> float:
    """The length from which a backlog is worse than was said: a leap, or a rise after a rest."""
    swing = now.bound - now.usual if math.isfinite(now.bound) else 0.0
    if rested:
        return usual + MATERIAL * (peak - usual) + max(swing, FEW * now.wafm)
    return usual + FAR * max(peak - usual, swing, FEW * min(now.grain, 1.0))


def may_settle(now: Evidence, severity: int) -> bool:
    """Whether a lasting state is one to get used to: work flows, it rests, and it is not full."""
    pinned = severity == CRITICAL and now.wafm <= now.usual_step / 2
    return now.resting and not (does_harm(now) or pinned or now.drained_in > 0 or now.trend > 0)
