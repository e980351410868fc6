"""queuewatch on recordings of real systems in which something was broken on purpose."""

from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.tables import markdown
from queuewatch import Engine, Event, Settings
from queuewatch.stream.durations import format_duration

# An outage's listed start may be a few samples late, and its last alarm a minute after its end.
EARLY, LATE = 5, 60
FAULT_AT = 300
# The right cause for each of the brokers' faults, by the end of its file's name.
CAUSES = {
    "workers_stop": "consumers_stopped",
    "workers_slower": "slower_service",
    "worker_killed": "slower_service",
    "arrivals_up": "more_traffic",
    "creep": "more_traffic",
    "producer_stops": "producers_stopped",
}


def columns(path: Path) -> dict[str, np.ndarray]:
    return {column.name: column.cast(pl.Float64).to_numpy() for column in pl.read_csv(path)}


def alarms_in(events: list[Event]) -> list[Event]:
    return [event for event in events if event.type == "alarm"]


def outage_cells(feed: dict[str, np.ndarray], outages: list[tuple], recurring: str) -> list[object]:
    """Outages with an alarm, those excused instead, the median delay, and alarms outside them."""
    excused = []
    engine = Engine(Settings(recurring=recurring), on_excused=excused.append)
    alarms = alarms_in(engine.feed("lag", feed["time"], feed["lag"]))
    delays, only_excused = [], 0
    for start, end in outages:
        during = [e.time for e in alarms if e.direction == "up" and start - EARLY <= e.time <= end]
        if during:
            delays.append(max(0, during[0] - start))
        else:
            only_excused += any(each.start <= end and each.end >= start for each in excused)
    others = [e for e in alarms if not any(a - EARLY <= e.time <= b + LATE for a, b in outages)]
    critical = sum(event.severity == "critical" for event in others)
    delay = format_duration(median(delays)) if delays else ""
    return [len(delays), only_excused, delay, f"{len(others)} ({critical})"]


def flink_outages(data: Path) -> dict[str, str]:
    folder, rows = data / "flink-outages", []
    for (name,), listed in pl.read_csv(folder / "outages.csv").group_by("file"):
        feed, outages = columns(folder / name), listed.select("start", "end").rows()
        both = (outage_cells(feed, outages, recurring) for recurring in ("learn", "alarm"))
        cells = (f"{learned}, {alarmed}" for learned, alarmed in zip(*both, strict=True))
        rows.append([Path(name).stem, len(outages), *cells])
    header = ["Recording", "Outages", "With an alarm", "Listed as recurring instead"]
    header += ["Median delay", "Other alarms (critical)"]
    return {"flink-outages": markdown(header, sorted(rows, key=lambda row: row[0]))}


def broker_faults(data: Path) -> dict[str, str]:
    """A row for each fault, whose cells have a figure for each broker."""
    by_fault: dict[str, list[list[str]]] = {}
    brokers = []
    for path in sorted(data.glob("brokers/*.csv")):
        feed, (broker, fault) = columns(path), path.stem.split("_", 1)
        brokers.append(broker)
        row, false_alarms = [], []
        for roles in ((), ("arrived", "completed", "consumers")):
            flows = {role: feed[role] for role in roles}
            alarms = alarms_in(Engine().feed("queue", feed["time"], feed["length"], **flows))
            true = [event for event in alarms if fault in CAUSES and event.time >= FAULT_AT]
            false_alarms.append(str(len(alarms) - len(true)))
            missed = "missed" if fault in CAUSES else ""
            row.append(f"{true[0].time - FAULT_AT:.0f}s" if true else missed)
        cause = true[-1].cause if true else None
        verdict = missed if cause is None else "right" if cause == CAUSES[fault] else f"`{cause}`"
        by_fault.setdefault(fault, []).append([*row, verdict, *false_alarms])
    rows = [
        [
            fault.replace("_", " "),
            *(", ".join(filter(None, cells)) for cells in zip(*each, strict=True)),
        ]
        for fault, each in by_fault.items()
    ]
    header = [f"Fault on {', '.join(dict.fromkeys(brokers))}", "Delay, length alone"]
    header += ["Delay, with flows", "Cause, with flows", "False alarms, alone", "With flows"]
    return {"broker-faults": markdown(header, rows)}
