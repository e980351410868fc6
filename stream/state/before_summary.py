"""From layout 3, which had a ladder of records where there are now a summary, a fit and a check."""

import functools
import math

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.usual.summary import DURATIONS, RISES, STALL
from queuewatch.detectors.usual.table import OFF, TERMS, set_terms
from queuewatch.stream.state.made_up_past import DIPPED, PILED_UP, make_up_past, slot_of
from queuewatch.stream.watch import incident
from queuewatch.stream.watch.history import REASONS
from queuewatch.stream.watch.precedents import BACKLOG, DIP, PAUSE

AWAY = 1  # The place of charts that had signalled.
_PHASES = incident.CALM, incident.CHANGED, incident.TROUBLED, incident.TROUBLED, incident.SETTLED


def add_summary(was: Record, old_meter: Record, stream: Record, meter: Record) -> None:
    """Complete a stream and its meter, whose other fields have been carried over."""
    watch, plan, summary = stream["watch"], stream["watch"]["plan"], stream["summary"]
    _take_up_incident(was["incident"], old_meter, stream)
    if not watch["points"]:  # A limit can be passed before the first point.
        return
    plan["hours_per_sample"] = hours = was["watch"]["hours_per_sample"] or 1 / 60
    plan["terms"], now = _terms(hours), plan["origin"] + (watch["index"] - 1) * plan["interval"]
    summary["first"], summary["slot"] = slot_of(watch, plan["origin"]), slot_of(watch, now)
    make_up_past(was, old_meter["traffic"], stream, meter["summary"])
    _take_up_charts(was["watch"], stream)
    _take_up_check(was["backlog"]["ladder"], stream)
    began = min(was["incident"]["latest"]["change_time"], was["incident"]["opened"])
    stream["incident"]["first_slot"] = first = slot_of(watch, began)
    stream["alert"]["open_from"] = first if stream["incident"]["far"] else math.inf
    if old_meter["trail"]["count"]:
        _take_up_meter(old_meter, meter, stream)


@functools.cache
def _terms(hours_per_sample: float) -> Record:
    terms = np.zeros(1, TERMS).view(np.recarray)[0]
    set_terms(terms, hours_per_sample, OFF, 0.0)
    return terms


def _take_up_charts(was: Record, stream: Record) -> None:
    watch, old = stream["watch"], was["comeback"]
    watch["away"], stream["usual"]["seasonal"] = was["place"] == AWAY, was["follows_clock"]
    if was["seasonal"]:
        watch["withheld"] = REASONS.index("aftermath")  # Its window has begun with no outlook.
        for regime in ("current", "home"):  # The level came first, and now waFm does.
            for name in ("leverage", "moment"):
                watch[regime]["seasonal"][name] = was[regime]["seasonal"][name][::-1]
    if not watch["away"]:
        watch["home"] = watch["current"]
    else:  # Every statistic was followed, in sigmas. Now the one furthest out is.
        weight = max(old["prior_weight"] + old["away_weight"], 1.0)
        means = (old["prior"] + old["away"]) / weight
        statistic = np.abs(means).argmax()
        mean, sigma = means[statistic], was["home"]["charts"]["sigma"][statistic] or 1.0
        signalled = math.copysign(max(abs(mean), 1.0), mean) * sigma
        watch["comeback"] = statistic, signalled, mean * sigma * weight, weight, 0.0, 0


def _take_up_check(ladder: Record, stream: Record) -> None:
    check, usual, watch, old = stream["check"], stream["usual"], stream["watch"], ladder["stairs"]
    began, whole = watch["index"] - old["seen"] + old["since"], ladder["memory"]["whole"]
    check["stairs"] = old["level"], old["since"], began, old["count"], old["seen"]
    check["last"] = check["highest"] = check["peak"] = watch["last"]
    check["index"] = check["peak_at"] = watch["index"] - 1
    check["runs"][RISES], check["grain"] = ladder["runs"][1], whole["grain"] or math.inf
    if whole["count"] and watch["points"] > watch["plan"]["first_backlog"]:
        # The old range stands until the first sample, which is due for a fit.
        usual["fitted"], usual["base"], usual["dip"] = True, ladder["mean"], ladder["dip"]
        bounds, (held, runs) = usual["slots"]["bounds"], ladder["bounds"]["limits"].item()
        bounds[:, :DURATIONS], bounds[:, DURATIONS:] = held[0] - ladder["mean"], math.inf
        bounds[:, STALL], stream["alert"]["refit"] = runs[2], True


def _take_up_incident(old: Record, meter: Record, stream: Record) -> None:
    new, watch, alert, told = stream["incident"], stream["watch"], stream["alert"], old["latest"]
    for name in ("rising", "statistic", "after", "wafm_after"):
        new[name] = told[name]
    new["phase"], new["far"] = _PHASES[old["phase"]], old["phase"] == PILED_UP
    new["kind"] = {PILED_UP: BACKLOG if told["rising"] else PAUSE, DIPPED: DIP}.get(old["phase"], 0)
    new["told_severity"] = new["worst"] = max(old["severity"], told["severity"])
    new["told_points"] = old["alarms"] and max(watch["points"], 1)  # So it does not settle at once.
    # What is so already is no news.
    facts = old["passed_at"] > -math.inf, meter["stall"] > 0, meter["silence"] > 0
    causes = map(incident.CAUSES.index, ("over_limit", "consumers_stopped", "producers_stopped"))
    named = {told["cause"], *(cause for cause, holds in zip(causes, facts, strict=True) if holds)}
    new["causes"], new["began"] = sum(1 << cause for cause in named), told["change_time"]
    new["peak"], new["bound"] = max(old["course"]["peak"], watch["last"]), math.inf
    new["passed_at"], new["ceiling"], new["floor"] = math.inf, math.inf, -math.inf
    # The first sample wakes the incident, which then says when it wants to be woken.
    alert["armed"], alert["backlog"], alert["open_from"] = True, new["far"], math.inf
    alert["at"] = alert["floor"] = -math.inf


def _take_up_meter(old: Record, meter: Record, stream: Record) -> None:
    interval, trail = stream["grid"]["interval"], meter["trail"]
    meter["lately"], meter["known"] = old["traffic"]["lately"], old["traffic"]["known"]
    meter["completed_at"] = old["time"] - old["stall"] * interval
    meter["arrived_at"] = old["time"] - old["silence"] * interval
    growth, stream["check"]["missed"] = trail["arrived"] - trail["completed"], old["missed"]
    trail["length"] = old["length"] + growth - growth[trail["count"] - 1]
