"""Simulated runs as tables that `replay`, `compare` and `evaluate` read with no flags."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
import polars as pl

from queuewatch.detectors.errors import InputError
from queuewatch.sim.regime import ONCE, Regime
from queuewatch.sim.run import Run, sample_count
from queuewatch.sim.simulator import Schedule, check_network

TIME, REGIME = "time", "regime"
_COUNTS = "arrived", "completed"
# Nanoseconds: all that is meant, without the noise that 3 * 0.1 has in binary.
_DECIMALS = 9
# A spreadsheet would run a cell that starts with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Switch:
    """A change of regime. `changes` says what differs, such as "arrival_rate 0.6 to 0.8"."""

    time: float
    station: str
    changes: list[str]


def list_switches(
    stations: Mapping[str, Schedule], duration: float, start: float = 0
) -> list[Switch]:
    """The switches of all stations within `duration`, in order, on a clock set to `start`."""
    switches = [
        Switch(start + after.start, name, _changes(before, after))
        for name, regimes in check_network(stations).items()
        for before, after in pairwise(regimes)
        if after.start < duration
    ]
    return sorted(switches, key=lambda switch: switch.time)


def feed_table(
    runs: Mapping[str, Run], interval: float, start: float = 0, *, flows: bool = False
) -> pl.DataFrame:
    """The time, each station's length, and the regime: how many switches there have been.

    With `flows`, the stations' counts come too, in the columns of `flow_columns`.
    """
    duration = next(iter(runs.values())).duration
    count = sample_count(duration, interval, len(runs) * (1 + flows * len(_COUNTS)))
    times = np.round(interval * np.arange(count), _DECIMALS)
    switches = np.unique([time for run in runs.values() for time in run.switches])
    columns = {name: run.sample(interval).astype(np.int32) for name, run in runs.items()}
    for name, titles in flow_columns(runs).items() if flows else ():
        for role, counts in runs[name].counts(interval).items():
            if titles[role] in columns:
                raise InputError(f"a station cannot be called {titles[role]!r}, which is a flow")
            columns[titles[role]] = counts.astype(np.int32)
    regimes = np.searchsorted(switches, times, side="right")
    return pl.DataFrame({TIME: start + times, **columns, REGIME: regimes})


def flow_columns(stations: Collection[str]) -> dict[str, dict[str, str]]:
    """For each station, the column of each count: its role, in a network after the station."""
    return {
        name: {role: f"{name}_{role}" if len(stations) > 1 else role for role in _COUNTS}
        for name in stations
    }


def log_table(runs: Mapping[str, Run], start: float = 0) -> pl.DataFrame:
    """One row for each visit, by arrival. A job that is never served has no departure."""
    tables = [
        pl.DataFrame({"arrival": run.arrivals, "departure": run.departures}).select(
            pl.lit(name).alias("station"),
            (pl.col("arrival", "departure").replace(np.inf, None) + start).round(_DECIMALS),
        )
        for name, run in runs.items()
    ]
    table = pl.concat(tables).sort("arrival", maintain_order=True)
    return table if len(runs) > 1 else table.drop("station")


def check_stream_name(name: str) -> None:
    """A station's name heads a column and names a stream."""
    if name.lower() in (TIME, REGIME):
        raise InputError(f"a station cannot be called {name!r}, which is a column of the feed")
    if not name.strip() or not name.isprintable() or name.lstrip().startswith(_FORMULA_MARKS):
        raise InputError(
            f"{name!r} cannot name a column: use printable text that does not start with "
            f"{' '.join(_FORMULA_MARKS)}"
        )


def _changes(before: Regime, after: Regime) -> list[str]:
    changes = [
        f"{field.name} {getattr(before, field.name)} to {getattr(after, field.name)}"
        for field in fields(Regime)
        if field.name not in ONCE and getattr(before, field.name) != getattr(after, field.name)
    ]
    if after.backlog:
        changes.append(f"{after.backlog} jobs at once")
    if after.trace:
        changes.append("a trace begins")
    return changes
