"""The migration from layouts 1 and 2, which had rules for jumps where there is now a ladder.

They knew how high a feed goes, but not for how long. So the ladder starts with the highest level
that they called usual as its record for every duration, which can raise no alarm of its own. That
record is forgotten, like any other, as the feed's own takes its place.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.backlog.profile import RISES
from queuewatch.detectors.baselines.week import LEVEL, STEP
from queuewatch.detectors.charts.charts import DOWN, UP
from queuewatch.stream.watch.backlogs import BEYOND
from queuewatch.stream.watch.fields import AT_HOME, AWAY, MOVED
from queuewatch.stream.watch.findings import CRITICAL, FIGURES, INFO, WARNING
from queuewatch.stream.watch.incident import MOST_TOLD, Phase
from queuewatch.stream.watch.ring import CAPACITY
from queuewatch.stream.watch.withholding import AFTERMATH

_INCIDENTS = 3  # So many of the largest steps may have been incidents.
_NOISE = 3.0  # Typical steps by which samples stray from the mean of their window or hour.


def add_ladder_and_incident(old: Record, new: Record) -> None:
    """Complete streams whose other fields have been carried over."""
    if "given" in (new.dtype.names or ()):
        for limit in ("max_length", "max_wait"):
            new["given"][limit] = np.where(new["open"], np.nan, 0.0)
    for row in np.flatnonzero(old["watch"]["points"]):
        was, stream = old[row]["watch"], new[row]
        watch = stream["watch"]
        watch["scale"]["unit"], watch["scale"]["energy"] = was["jumps"][["unit", "energy"]]
        watch["withheld"] = AFTERMATH * was["spoiled"]
        watch["place"] = (AWAY if was["firing"] else MOVED) if was["away"] else AT_HOME
        watch["week"]["hours"] = was["week"]["weeks"].sum()
        history = watch["history"]
        history["low"] = -history["excess"] - 2.5 * history["spread"]
        history["high"] = -history["excess"] + 2.5 * history["spread"]
        history["rates"] = np.nan
        top = _seed_ladder(was, stream["backlog"]["ladder"])
        if was["announced"] or was["firing"]:
            timed = "grid" in (old.dtype.names or ())
            origin, interval = old[row]["grid"][["origin", "interval"]] if timed else (0.0, 1.0)
            _reopen_incident(was, stream, top, origin, interval)


def _seed_ladder(was: Record, ladder: Record) -> float:
    """Give the ladder a record, and return its highest level."""
    mean, spread, low, top = _usual_range(was)
    rise, fall = _usual_jumps(was)
    noise = math.sqrt(was["jumps"]["energy"])  # A large step begins on the far side of the mean.
    low, top = min(low, mean - fall), max(top, mean + rise - noise)
    known = min(was["points"], was["plan"]["false_alarm_every"])
    for stretch in (ladder["memory"]["generations"][0], ladder["memory"]["whole"]):
        stretch["count"], stretch["origin"], stretch["squares"] = known, mean, known * spread**2
        stretch["lowest"], stretch["grain"] = low, was["jumps"]["unit"] or math.inf
        stretch["profile"]["held"] = top
        stretch["profile"]["runs"][RISES] = math.inf
    pending = ladder["pending"]
    pending["lowest"], pending["grain"], pending["profile"]["held"] = math.inf, math.inf, -math.inf
    ladder["memory"]["age"] = ladder["stairs"]["seen"] = was["points"]
    ladder["last"], ladder["mean"], ladder["usual"] = was["last"], mean, mean
    # Every sample is under this bound, so the next one has the real bounds set.
    ladder["dip"], ladder["renewed_at"] = math.inf, -1
    return top


def _usual_range(was: Record) -> tuple[float, float, float, float]:
    """The mean, the standard deviation, and the lowest and highest levels that were usual."""
    incident = was["away"] and was["firing"]
    regime, week = was["home" if incident else "current"], was["week"]
    steady, noise = regime["steady"], _NOISE * math.sqrt(was["jumps"]["energy"] / 2)
    levels = [] if incident else list(_latest_points(was))
    if was["seasonal"]:
        seen = week["weeks"] > 0
        usual = week["origin"] + week["usual"][LEVEL][seen].astype(float)
        reach = _NOISE * week["usual"][STEP][seen]
        mean, spread = usual.mean(), usual.std()
        levels += [*(usual - reach), *(usual + reach)]
    elif steady["windows"]:
        mean, spread = steady["floor"] + steady["height"][-1], steady["spread"]
        noise = _NOISE * math.sqrt(steady["energy"] / 2)
        levels += [mean - _NOISE * spread, mean + _NOISE * spread]
    else:
        levels = levels or [was["left"]]
        mean, spread = np.mean(levels), np.std(levels)
    ends = np.r_[regime["envelope"]["low"] - noise, regime["envelope"]["high"] + noise]
    if regime["envelope"]["stretches"] > 2:
        levels += list(ends[np.isfinite(ends)])
    low = max(min(levels), 0.0) if was["floor"] >= 0 else min(levels)
    return float(mean), float(spread), float(low), float(max(levels))


def _usual_jumps(was: Record) -> tuple[float, float]:
    """The largest rise and fall that came often, or on schedule."""
    jumps = was["jumps"]
    if "size" in jumps.dtype.names:  # Layout 1 kept both signs together, in local scales.
        rise = fall = jumps["size"][_INCIDENTS] * max(math.sqrt(jumps["energy"]), jumps["unit"])
    else:
        rise, fall = jumps["plain_peaks"]["size"][[UP, DOWN], _INCIDENTS] * jumps["unit"]
    peak = was["week"]["peak"]
    scheduled = max(np.sort(peak[0])[-_INCIDENTS], peak.min(0).max())
    return float(max(rise, scheduled)), float(fall) / 2


def _latest_points(was: Record) -> Floats:
    ring, count = was["ring"], min(was["ring"]["written"], CAPACITY)
    return np.append(ring["level"][:count] + ring["step"][:count], was["last"])


def _reopen_incident(
    was: Record, stream: Record, top: float, origin: float, interval: float
) -> None:
    incident, alarm = stream["incident"], was["alarm"]
    told = incident["latest"]
    for name in set(told.dtype.names) & set(alarm.dtype.names):
        told[name] = alarm[name]
    for name in FIGURES:
        told[name] = math.nan
    told["time"] = incident["opened"] = origin + interval * alarm["index"]
    told["change_time"] = origin + interval * alarm["change_index"]
    incident["told_index"] = was["fired_at"]
    incident["told_at"] = origin + interval * was["fired_at"]
    incident["alarms"], incident["usual"] = MOST_TOLD, alarm["before"]
    incident["passed_at"] = math.nan
    incident["phase"] = Phase.CHANGED if was["firing"] else Phase.SETTLED
    incident["severity"] = WARNING if alarm["rising"] else INFO
    course = incident["course"]
    course["low"] = course["high"] = course["peak"] = course["last"] = was["last"]
    course["trough"] = course["fell_from"] = was["last"]
    course["rest_high"], course["ceiling"] = math.nan, math.inf
    if was["firing"] and (was["growing"] or was["last"] > top):
        # It may well be critical, and must not be announced again for turning out so.
        incident["phase"], incident["severity"], told["rising"] = Phase.PILED_UP, CRITICAL, True
        backlog = stream["backlog"]
        backlog["stance"] = BEYOND
        backlog["began"] = backlog["first_began"] = alarm["change_index"]
