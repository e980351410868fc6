"""A summary for a stream of layout 3, which kept only records.

The past that is made up holds those records: the ordinary ones for any time of day, and those of
habits and incidents at their own hours. So the fit gives about the old bounds, until real hours
have pushed it out. It is a table with a column a slot. Its rows are the levels held for the short
durations, the lowest level, and the longest runs: rises, stall, wait, and jobs that failed to come.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers, Record
from queuewatch.detectors.usual.summary import (
    IN_FULL,
    LOW,
    MEAN,
    NAN_BITS,
    RISES,
    SHORT,
    SLOTS,
    STEP,
)
from queuewatch.stream.watch.precedents import BACKLOG, PAUSE, WAIT, Precedent, weigh
from queuewatch.stream.watch.rules import WARNING

CALM, CHANGED, PILED_UP, DIPPED, SETTLED = range(5)  # The incident's phases in layout 3.
_RUNGS = 2.0 ** (np.arange(30) // 2) * (1 + np.arange(30) % 2 / 2)  # The durations, in samples.
_RUNS = np.arange(-4, 0)  # Where those runs are among a profile's figures.
_WEEK, _WORKING_DAY = 168, 6  # Hours. Shorter habits were kept out of the usual week.
_DOUBT = 3.0  # A habit that had come n times had so many nths more room.
_LEAKING = 12.0  # A trend was a leak if it passed the feed's swing in so many spans.
_ROOM = 0.15  # The share of its swing that a record of one stretch gains, as a daily one would.
_LOWEST = SHORT  # Its row.


def slot_of(watch: Record, time: float) -> int:
    plan = watch["plan"]
    index = (time - plan["origin"]) / plan["interval"]
    hour = watch["first_hour"] + index * plan["hours_per_sample"]
    return math.floor(float(hour / plan["terms"]["slot_hours"]) + 1e-7)


def make_up_past(was: Record, traffic: Record, stream: Record, flows: Record) -> None:
    """Fill in the summary, that of the `flows`, and the precedents."""
    summary, plan, ladder = stream["summary"], stream["watch"]["plan"], was["backlog"]["ladder"]
    slots = np.arange(max(summary["first"], summary["slot"] + 1 - SLOTS), summary["slot"] + 1)
    hours, samples = slots * int(plan["terms"]["slot_hours"]), plan["terms"]["slot_samples"]
    known = ladder["memory"]["whole"] if ladder["memory"]["whole"]["count"] else ladder["pending"]
    mean, ordinary = known["origin"] + known["total"] / known["count"], _figures(known["profile"])
    rows = np.append(_rung(np.append(plan["terms"]["durations"][:SHORT], 2 * samples)), _RUNS)
    past = _lay_out_records(was, ordinary, mean, stream, slots, rows)
    _add_precedents(was, ordinary, stream, past, rows)
    low = np.maximum(past[_LOWEST], known["lowest"])
    phase, leak = was["incident"]["phase"], was["backlog"]["leak"]
    rise = leak["once"] - leak["twice"]  # In the span of the trend's memory.
    if phase == SETTLED:  # The way back to the level that it left is no dip.
        low[-24:-1] = np.minimum(low[-24:-1], was["incident"]["usual"])
    elif phase != CALM and _LEAKING * rise > ordinary[0] - mean > 0:
        low = np.maximum(
            low, leak["last_low"] - rise * samples * (slots[-1] - slots) / leak["memory"]
        )
    held, (rises, stall, wait, missed) = np.maximum(past[:SHORT], low), past[_LOWEST + 1 :]
    level, step = _levels_and_steps(was["watch"], hours, mean)
    summary["low"][slots % SLOTS] = low
    summary["figures"][slots % SLOTS] = _packed(*(held - low), level - low, rises, step)
    due = silence = np.full(len(slots), np.nan)
    if ladder["flow_samples"] >= plan["first_backlog"]:
        rate = np.where(traffic["weeks"], traffic["rate"], traffic["lately"]) * plan["interval"]
        due = rate[(hours + np.array([[-1], [0], [1]])) % _WEEK].min(0)
        silence = np.minimum(missed / np.where(due > 0, due, math.inf), 24 * samples)
        flows["figures"][slots % SLOTS] = _packed(stall, wait, silence, due)
    # The slot in progress is half over.
    so_far, seen = summary["so_far"], min(samples / 2, was["watch"]["points"])
    runs = np.array([rises[-1], stall[-1], wait[-1], silence[-1], seen * due[-1]])
    if not ladder["flow_samples"]:  # Such streams share one record of flows, which must stay blank.
        runs[1:] = math.nan
    so_far[:SHORT], so_far[RISES:MEAN] = held[:, -1], np.fmax(runs, -math.inf)
    so_far[[MEAN, STEP, LOW]] = seen * level[-1], seen * step[-1] ** 2, low[-1]
    summary["samples"] = seen


def _lay_out_records(
    was: Record, ordinary: Floats, mean: float, stream: Record, slots: Integers, rows: Integers
) -> Floats:
    width, samples, _, durations = stream["watch"]["plan"]["terms"].item()[:4]
    week, seasonal = was["watch"]["week"], was["watch"]["follows_clock"]
    floor = np.where(np.arange(len(ordinary)) < len(_RUNGS), mean, 0.0)
    # A backlog is over at the level that an hour holds as a rule, so that row has the usual one.
    level = np.where(seasonal & (week["weeks"] > 0), week["origin"] + week["usual"][0], mean)
    cap = np.full((len(rows), len(slots)), math.inf)
    cap[SHORT - 1], cap[_LOWEST] = level[slots * int(width) % _WEEK], -math.inf
    if rare := not seasonal and len(slots) >= 48:  # Its records go in the stretch below.
        cap[:SHORT] = mean
    past: Floats = np.full(cap.shape, -math.inf)
    for habit, worst in _habits(was):
        worst = floor + (worst - floor) * (1 + _DOUBT / max(habit["count"], _DOUBT))
        if habit["period"]:
            since = ((slots + 1) * width - habit["start"] + habit["leeway"]) % habit["period"]
            due = since < habit["hours"] + 2 * habit["leeway"] + width
            most = cap[:, due] if seasonal and habit["hours"] >= _WORKING_DAY else math.inf
            past[:, due] = np.maximum(past[:, due], np.minimum(worst[rows, None], most))
        else:  # It was due at any time.
            ordinary = np.maximum(ordinary, worst)
    np.maximum(past, np.minimum(ordinary[rows, None], cap), out=past)
    # The long durations follow from the lowest levels, so one stretch holds their records.
    steps = np.arange(min(int(durations[-1] / samples), len(slots) // 4))
    stretch = max(len(slots) - 2 * _WEEK, 0) + steps
    held = ordinary[_rung(samples * (steps + 1))]
    past[_LOWEST, stretch] = np.maximum(past[_LOWEST, stretch], held)
    if rare:
        held = ordinary[rows[:SHORT], None] + _ROOM * (ordinary[0] - mean)
        past[:SHORT, stretch] = np.maximum(past[:SHORT, stretch], held)
    stream["summary"]["weight"][slots[stretch] % SLOTS] = IN_FULL
    return np.asarray(past)


def _add_precedents(
    was: Record, ordinary: Floats, stream: Record, past: Floats, rows: Integers
) -> None:
    """Put past incidents in their slots. A habit becomes a precedent too, with no incident."""
    watch, now, custom = stream["watch"], stream["summary"]["slot"], was["backlog"]["custom"]
    found = [
        _precedent(worst, ordinary, habit["hours"], True)._replace(first=now, last=now)
        for habit, worst in _habits(was)
    ]
    kept = (old for old in custom["precedents"] if old["sample"])
    for old in sorted(kept, key=lambda old: old["sample"]):
        worst, first = _figures(old["profile"]), slot_of(watch, old["incident"])
        if old["verdict"]:  # It held for ever, so it is given two more weeks at least.
            first = now - (now - first) % (SLOTS - 2 * _WEEK)
        last = min(first + int(old["hours"] / watch["plan"]["terms"]["slot_hours"]), now)
        during = past[:, ::-1][:, now - last : now - first + 1]
        during[:] = np.maximum(during, worst[rows, None])
        usual = not old["kept"] or (custom["habits"]["count"][0] > 0 and not old["verdict"])
        new = _precedent(worst, ordinary, old["hours"], usual)
        found.append(
            new._replace(opened=old["incident"], first=first, last=last, verdict=old["verdict"])
        )
        weigh(stream, found[-1].first, found[-1].last, found[-1].verdict)
    stream["precedents"][: len(found)] = found


def _habits(was: Record) -> list[tuple[Record, Floats]]:
    """Those that are in force, each with the worst that it has shown."""
    habits = was["backlog"]["custom"]["habits"]
    habits = [h for h in habits if h["count"] and not was["watch"]["plan"]["always_alarm"]]
    return [(h, np.maximum(_figures(h["recent"]), _figures(h["earlier"]))) for h in habits]


def _levels_and_steps(watch: Record, hours: Integers, mean: float) -> tuple[Floats, Floats]:
    """Those of the last week as it was, and for a seasonal feed of the usual week before that."""
    week, at, ago = watch["week"], hours % _WEEK, (hours[-1] - hours) // _WEEK
    latest, seen = (ago == 0) & (week["set_aside"][at] == 0), week["weeks"][at] > 0
    level, step = np.where(latest, week["latest"][:, at], week["usual"][:, at]).astype(float)
    level = np.where(seen, week["origin"] + level, mean)
    step = np.where(seen, step, week["typical"][1] or watch["scale"]["unit"])
    kept = np.where(watch["follows_clock"], seen & (ago < 2), ago == 0)
    kept |= at == at[-1]  # The fit needs a few even if a long incident is left out.
    return np.where(kept, level, np.nan), np.where(kept, step, np.nan)


def _precedent(worst: Floats, ordinary: Floats, hours: float, usual: bool) -> Precedent:
    higher = (worst > ordinary)[: len(_RUNGS)].any()
    kind = BACKLOG if higher else PAUSE if worst[-1] > ordinary[-1] else WAIT
    bound = ordinary[0] if hours < _WORKING_DAY else math.inf  # The charts pause above it.
    return Precedent(kind, math.nan, 0, 0, worst[0], bound, WARNING, usual=usual or not higher)


def _figures(profile: Record) -> Floats:
    """The level held for each duration, which counts for the shorter ones too, and the runs."""
    return np.concatenate([np.maximum.accumulate(profile["held"][::-1])[::-1], profile["runs"]])


def _rung(samples: Floats) -> Integers:
    return np.searchsorted(_RUNGS, samples, "right") - 1


def _packed(*columns: Record) -> Record:
    figures = np.array(columns, np.float32).T
    return np.where(np.isfinite(figures), (figures.view(np.uint32) >> 16) ^ NAN_BITS, 0)
