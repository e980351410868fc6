"""From layouts 1 and 2, which had rules for jumps, to what `before_summary` reads of layout 3.

They knew how high a feed goes, but not for how long. So the highest level that they called usual
becomes the record for every duration, which can raise no alarm of its own.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.stream.state.before_summary import AWAY
from queuewatch.stream.state.made_up_past import CHANGED, PILED_UP, SETTLED
from queuewatch.stream.watch.rules import CRITICAL, INFO, WARNING

_INCIDENTS = 3  # So many of the largest steps may have been incidents.
_NOISE = 3.0  # Typical steps by which samples stray from the mean of their window or hour.


def add_ladder(old: Record, new: Record) -> None:
    """Complete streams whose other fields have been carried over."""
    for limit in ("max_length", "max_wait"):
        new["given"][limit] = np.where(new["open"], np.nan, 0.0)
    for row in np.flatnonzero(old["watch"]["points"]):
        was, stream, watch = old[row]["watch"], new[row], new[row]["watch"]
        history, plan, grid = watch["history"], watch["plan"], stream["grid"]
        watch["scale"]["unit"], watch["scale"]["energy"] = was["jumps"][["unit", "energy"]]
        watch["place"], history["rates"] = AWAY * (was["away"] and was["firing"]), np.nan
        plan["first_backlog"] = plan["first_alarm"]
        plan["origin"], plan["interval"] = grid["origin"], grid["interval"] or 1.0
        history["low"] = -history["excess"] - 2.5 * history["spread"]
        history["high"] = -history["excess"] + 2.5 * history["spread"]
        (mean, low, top), (rise, fall) = _usual_range(was), _usual_jumps(was)
        noise = math.sqrt(was["jumps"]["energy"])  # A large step begins beyond the mean.
        low, top = min(low, mean - fall), max(top, mean + rise - noise)
        ladder = stream["backlog"]["ladder"]
        whole = ladder["memory"]["whole"]
        whole["count"], whole["origin"], whole["lowest"] = was["points"], mean, low
        whole["grain"], whole["profile"] = was["jumps"]["unit"] or math.inf, (top, math.inf)
        ladder["bounds"]["limits"], ladder["dip"] = (2 * top - mean, math.inf), 2 * low - mean
        ladder["stairs"]["seen"], ladder["mean"] = was["points"], mean
        if was["announced"] or was["firing"]:
            _reopen_incident(was, stream, top)


def _usual_range(was: Record) -> tuple[float, float, float]:
    """The mean, and the lowest and highest levels that were usual."""
    incident = was["away"] and was["firing"]
    regime, week = was["home" if incident else "current"], was["week"]
    steady, noise = regime["steady"], _NOISE * math.sqrt(was["jumps"]["energy"] / 2)
    latest = (was["ring"]["level"] + was["ring"]["step"])[: was["ring"]["written"]]
    levels = [] if incident else [*latest, was["last"]]
    if was["seasonal"]:
        height, step = week["usual"][:, week["weeks"] > 0].astype(float)
        usual, reach = week["origin"] + height, _NOISE * step
        mean = usual.mean()
        levels += [*(usual - reach), *(usual + reach)]
    elif steady["windows"]:
        mean, spread = steady["floor"] + steady["height"][-1], steady["spread"]
        noise = _NOISE * math.sqrt(steady["energy"] / 2)
        levels += [mean - _NOISE * spread, mean + _NOISE * spread]
    else:
        levels = levels or [was["left"]]
        mean = np.mean(levels)
    ends = np.r_[regime["envelope"]["low"] - noise, regime["envelope"]["high"] + noise]
    if regime["envelope"]["stretches"] > 2:
        levels += list(ends[np.isfinite(ends)])
    low = max(min(levels), 0.0) if was["floor"] >= 0 else min(levels)
    return float(mean), float(low), float(max(levels))


def _usual_jumps(was: Record) -> tuple[float, float]:
    """The largest rise and fall that came often, or on schedule."""
    jumps = was["jumps"]
    if "size" in jumps.dtype.names:  # Layout 1 kept both signs together, in local scales.
        rise = fall = jumps["size"][_INCIDENTS] * max(math.sqrt(jumps["energy"]), jumps["unit"])
    else:
        rise, fall = jumps["plain_peaks"]["size"][:, _INCIDENTS] * jumps["unit"]
    peak = was["week"]["peak"]
    scheduled = max(np.sort(peak[0])[-_INCIDENTS], peak.min(0).max())
    return float(max(rise, scheduled)), float(fall) / 2


def _reopen_incident(was: Record, stream: Record, top: float) -> None:
    incident, alarm, grid = stream["incident"], was["alarm"], stream["grid"]
    told, origin, interval = incident["latest"], grid["origin"], grid["interval"] or 1.0
    for name in set(told.dtype.names) & set(alarm.dtype.names):
        told[name] = alarm[name]
    indices = np.array([alarm["index"], alarm["change_index"], was["fired_at"]])
    incident["opened"], told["change_time"], incident["told_at"] = origin + interval * indices
    incident["told_index"], incident["passed_at"] = was["fired_at"], math.nan
    incident["alarms"], incident["usual"] = 1, alarm["before"]
    incident["phase"] = CHANGED if was["firing"] else SETTLED
    incident["severity"] = WARNING if alarm["rising"] else INFO
    if was["firing"] and (was["growing"] or was["last"] > top):
        # It may well be critical, and must not be announced again for turning out so.
        incident["phase"], incident["severity"], told["rising"] = PILED_UP, CRITICAL, True
