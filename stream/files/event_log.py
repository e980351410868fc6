"""An event log, with a row for each job, becomes the number of jobs in the system."""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, HOUR, MINUTE, format_duration
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.columns import find_column, first_numbers, named_by_user
from queuewatch.stream.files.names import counted, quoted, series_name, words
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.samples import Collector, chosen, groups
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.times import Times, read_times, unfold
from queuewatch.stream.files.vocabulary import consists_of, is_time_name, mentions

_NAME = "in_system"
_MOST_POINTS = 50_000_000
_ROUND_STEPS = np.array(
    [
        *(digit * 10.0**power for power in range(-6, 0) for digit in (1, 2, 5)),
        *(count * unit for unit in (1.0, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
        *(count * HOUR for count in (1, 2, 3, 6, 12)),
        DAY,
    ]
)


def event_columns(table: Table, source: Source) -> tuple[str, str] | None:
    """The columns of arrivals and departures, if the table is an event log."""
    options, kinds = source.options, table.kinds
    given = (options.arrival_column, options.departure_column)
    if not any(given) and (options.time_column or options.flows or named_by_user(table, source)):
        return None
    timelike = [name for name, kind in kinds.items() if kind in ("date", "clock", "number")]
    stamps = {name for name in timelike if kinds[name] != "number"}

    def find(name: str | None, flag: str, *vocabularies: frozenset[str]) -> str | None:
        if name:
            return find_column(table, name, flag, source)
        for vocabulary in vocabularies:
            names = [name for name in timelike if mentions(name, vocabulary)]
            # `arrival_rate` and `exit_queue` are measurements, unless they hold dates.
            plain = vocabulary | known.CLOCK | known.NUMBERED
            dated = [name for name in names if name in stamps]
            if len(names := dated or [name for name in names if consists_of(name, plain)]) == 1:
                return names[0]
        return None

    # A job is in the system from when it is submitted, which may be long before it starts.
    arrival = find(given[0], "--arrival-column", known.ARRIVAL, known.SUBMIT, known.START)
    departure = find(given[1], "--departure-column", known.DEPARTURE, known.END, known.REMOVAL)
    if not arrival or not departure or arrival == departure:
        if any(given):
            raise source.error("an event log needs --arrival-column and another --departure-column")
        return None
    others = [name for name in timelike if name not in (arrival, departure)]
    return (
        (arrival, departure) if any(given) or _are_jobs(table, arrival, departure, others) else None
    )


def _are_jobs(table: Table, arrival: str, departure: str, others: list[str]) -> bool:
    """Whether two columns that are named like a job's times hold them."""
    kinds = table.kinds
    if kinds[arrival] != kinds[departure]:
        return False
    measured = [n for n in others if kinds[n] == "number" and not mentions(n, known.INDEX)]
    # Beside a length, `start` and `end` bound the period that it was measured in.
    lengths = [name for name in measured if mentions(name, known.BACKLOG | known.VALUE)]
    if lengths and not mentions(arrival, known.ARRIVAL):
        return False
    may_be_period = bool(measured) and mentions(arrival, known.START)
    if kinds[arrival] != "number":
        return not may_be_period
    # Beside a clock, `arrivals` and `departures` are counts.
    if any(is_time_name(name) or kinds[name] != "number" for name in others):
        return False
    came, left = (first_numbers(table, name).clip(-1e300, 1e300) for name in (arrival, departure))
    stays = left - came
    # A job leaves after it came, but a count of departures stays below that of arrivals.
    if (stays < 0).sum() > (stays > 0).sum():
        return False
    back_to_back = (came[1:] == left[:-1]).all() or len(np.unique(stays.round(6))) == 1
    return not (may_be_period and back_to_back)


def number_in_system(table: Table, arrival: str, departure: str, source: Source) -> list[Feed]:
    """The number in system on an even grid, so that a quiet night is not taken for a gap."""
    if source.options.flows:
        raise source.error("an event log supplies its own counts: leave out --flow")
    came = read_times(table, (arrival,), source)
    timed = ~np.isnan(came.seconds)
    left = read_times(table, (departure,), source, among=timed)
    arrivals, departures = _settle_folds(came, left)
    if table.kinds[departure] == "clock":
        departures = arrivals + (departures - arrivals) % DAY
    if (backwards := departures < arrivals).any():
        cause = f"{quoted(departure)} is before {quoted(arrival)}"
        rest = bool((departures > arrivals).any())
        source.refuse(int(backwards.sum()), table.place(int(backwards.argmax())), cause, rest)
        timed &= ~backwards
    if staying := int((timed & np.isnan(departures)).sum()):
        source.note(f"{counted(staying, 'job')} with no departure counted as still in the system")

    if not (source.options.arrival_column and source.options.departure_column):
        source.note(
            f"each row is a job, in the system from {quoted(arrival)} to {quoted(departure)}"
        )

    keys = _stream_columns(table, source)
    parts = groups([table[key] for key in keys], source)
    streams = {
        series_name({**dict(zip(keys, labels, strict=True)), "__name__": _NAME}): rows
        for labels, rows in parts
    }
    kept = chosen(source.options.columns, list(streams), source)
    collector = Collector(source)
    room = _MOST_POINTS
    for name, rows in streams.items():
        if name in kept and (jobs := timed[rows]).any():
            feed = _count(name, arrivals[rows][jobs], departures[rows][jobs], room, collector)
            collector.feeds.extend([feed] if feed else [])
            room -= len(feed.times) if feed else 0
    return collector.finish()


def _stream_columns(table: Table, source: Source) -> list[str]:
    """A log is of one system, whatever else it says of each job, unless it names the queues."""
    if wanted := source.options.stream_columns:
        return list({find_column(table, name, "--stream-column", source): 0 for name in wanted})
    return [n for n in table.of_kind("text") if words(n) in (["queue"], ["station"], ["stream"])]


def _settle_folds(came: Times, left: Times) -> tuple[Floats, Floats]:
    """In the hour that the clocks repeat, arrivals keep their order and jobs leave after them."""
    arrivals, departures = came.seconds, left.seconds
    if came.fold is not None:
        step = -1 if (np.diff(arrivals) < 0).sum() > (np.diff(arrivals) > 0).sum() else 1
        arrivals = unfold(arrivals[::step], came.fold[::step])[::step]
    if left.fold is not None:
        departures = departures + left.fold * (departures < arrivals)
    return arrivals, departures


def _count(
    name: str, arrivals: Floats, departures: Floats, room: int, collector: Collector
) -> Feed | None:
    order = np.argsort(arrivals, kind="stable")
    order = order[collector.without_strays(arrivals[order])]
    if not len(order):
        return None
    arrivals, departures = arrivals[order], np.sort(departures[order])
    # Some systems write the year 9999 for a job that has not left.
    departures = departures[~np.isnan(departures)]
    departures = departures[: collector.without_strays(departures).stop]
    return count_jobs(name, arrivals, departures, collector.source, room)


def count_jobs(
    name: str, arrivals: Floats, departures: Floats, source: Source, room: int = _MOST_POINTS
) -> Feed:
    """The feed of jobs that came and left at these times, which are each in order."""
    first, last = arrivals[0], max(arrivals[-1], departures.max(initial=-np.inf))
    step = source.options.interval or _round_step((last - first) / (2 * len(arrivals)))
    if (last - first) / step > room:
        raise source.error(
            f"a count every {format_duration(step)} for {format_duration(last - first)} is past "
            f"the limit of {_MOST_POINTS:,} points: give a longer --interval"
        )
    if not source.options.interval:
        source.note(
            f"an event log: the number in system is counted every {format_duration(step)}; "
            "--interval changes that"
        )
    start = math.floor(first / step)
    times = (start + np.arange(math.ceil(last / step) - start + 1, dtype=np.float64)) * step
    arrived = np.searchsorted(arrivals, times, "right").astype(np.float64)
    completed = np.searchsorted(departures, times, "right").astype(np.float64)
    flows = {"arrived": arrived, "completed": completed}
    return Feed(name, times, arrived - completed, arrivals, departures, flows)


def _round_step(mean_gap: float) -> float:
    """The round spacing nearest to the mean time between events: a finer one only repeats."""
    return float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / (mean_gap or 1.0))).argmin()])
