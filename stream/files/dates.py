"""Turn a column of written dates into seconds."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import get_args

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, HOUR, MINUTE
from queuewatch.stream.files.names import quoted
from queuewatch.stream.files.options import DateOrder
from queuewatch.stream.files.source import Mask, OrderInDoubt, Place, Source
from queuewatch.stream.files.spellings import CLOCK, COMPACT_CLOCK, LONGEST, Day, parse_day, tidy
from queuewatch.stream.settings import find_zone

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d|)", re.ASCII)
_ISO_LENGTH = len("2026-01-02T03:04:05")
# Hours east of Greenwich. CST, IST and BST each name several zones, so they are not here.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "msk": 3},
    **{"jst": 9, "kst": 9, "hkt": 8, "sgt": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
# As in POSIX, a year of two digits is in the 1900s from this one on.
_CENTURY_PIVOT = 69
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Dates:
    """Seconds since 1970, NaN where a cell is no date.

    Attributes:
        local: The rows that state no zone, whose seconds are as their own clock shows them.
    """

    seconds: Floats
    local: Mask


def parse_dates(cells: pl.Series, place: Place, source: Source) -> Dates:
    """The dates in a column of text. A time of day alone is on 1 January 1970."""
    if source.options.time_format:
        return _parse_pattern(cells, source.options.time_format, source)
    dates = _parse_iso(cells)
    rest = np.flatnonzero(np.isnan(dates.seconds))
    if len(rest):
        spelled = _parse_spelled(cells.gather(rest), lambda row: place(int(rest[row])), source)
        dates.seconds[rest], dates.local[rest] = spelled.seconds, spelled.local
    return dates


def from_datetimes(column: pl.Series) -> Dates:
    """The seconds in a column of type Date or Datetime."""
    local = getattr(column.dtype, "time_zone", None) is None
    micros = column.dt.epoch("us").cast(pl.Float64).to_numpy()
    return Dates(micros / 1e6, np.full(len(column), local))


def _parse_pattern(cells: pl.Series, pattern: str, source: Source) -> Dates:
    text = cells.str.strip_chars()
    try:
        # Python writes `.%f` for a fraction of any length, which polars calls `%.f`.
        parsed = text.str.to_datetime(pattern.replace(".%f", "%.f"), time_unit="us", strict=False)
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise source.error(f"--time-format {quoted(pattern)} cannot be used: {cause}") from None
    return from_datetimes(parsed)


def _parse_iso(cells: pl.Series) -> Dates:
    """The quick way, for the cells that are ISO 8601 in the same zone as a typical one."""
    samples = cells.gather_every(max(1, len(cells) // 8))
    form = next(filter(None, (_ISO.fullmatch(cell or "") for cell in samples)), None)
    day = form and parse_day("", form[3].lower())
    if not form or not day:
        return Dates(np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool))
    cell = pl.col("cell")
    # polars is several times quicker on a pattern of fixed width, so the rest is split off.
    whole = cell.str.head(_ISO_LENGTH).str.to_datetime(
        f"%Y-%m-%d{form[1]}%H:%M:%S", time_unit="ms", strict=False, cache=False
    )
    seconds = whole.to_physical() // 1_000 - (day.zone if isinstance(day.zone, int) else 0)
    fits = cell.str.ends_with(form[3])
    if form[2]:
        tail = cell.str.slice(_ISO_LENGTH).str.strip_suffix(form[3])
        fits &= tail.str.contains(r"^\.[0-9]+$")
        seconds = seconds + tail.cast(pl.Float64, strict=False)
    else:
        fits &= cell.str.len_bytes() == len(form[0])
    # Without the bound, a year of two digits would pass for one in antiquity.
    plan = pl.when(fits & (whole.to_physical() > -1e13)).then(seconds.cast(pl.Float64))
    result = cells.to_frame("cell").lazy().select(plan).collect(engine="streaming").to_series()
    return Dates(result.to_numpy(writable=True), np.full(len(cells), not form[3]))


def _parse_spelled(cells: pl.Series, place: Place, source: Source) -> Dates:
    """Any spelling. polars takes the clock out, and the few distinct days are read in Python."""
    cell = pl.col("cell")
    text = tidy(cells).str.to_lowercase().str.replace(COMPACT_CLOCK, "${1}${2}:${3}:${4}")
    parts = (
        text.to_frame("cell")
        .lazy()
        .select(pl.when(cell.str.len_chars() <= LONGEST).then(cell).fill_null(""))
        .with_columns(cell.str.extract_groups(CLOCK).struct.unnest())
        .select(
            pl.col("hour", "minute", "second").cast(pl.Float64),
            fraction=("." + pl.col("fraction")).cast(pl.Float64),
            day=pl.coalesce(pl.col("before") + "\n" + pl.col("after"), cell + "\n"),
        )
        .collect(engine="streaming")
    )
    spellings = parts["day"].unique(maintain_order=True)
    index = parts["day"].cast(pl.Enum(spellings)).to_physical().to_numpy()
    days = [parse_day(*spelling.split("\n", 1)) for spelling in spellings]
    if any(day and day.parts for day in days):  # Among dates, a time alone has lost its day.
        days = [day if day and day.parts else None for day in days]

    def first_row(spelling: int) -> int:
        return int(np.argmax(index == spelling))

    order, rival = _date_order(days, source)
    if rival is not None:
        row = first_row(rival)
        raise source.error(
            f"{quoted(cells[row])} can be read in more than one order, and no other date "
            "settles it: give --date-order dmy (day first), mdy (month first) or ymd",
            place(row),
            OrderInDoubt,
        )
    starts = np.array([_midnight(day, order) for day in days])
    for spelling, day in enumerate(days):
        if day and day.zone is not None and np.isfinite(starts[spelling]):
            east = _offset(day.zone, starts[spelling], source.options.timezone)
            if east is None:
                raise source.error(
                    f"{str(day.zone).upper()} does not settle the zone: give the --timezone that "
                    "uses it, such as America/Chicago for CST",
                    place(first_row(spelling)),
                )
            starts[spelling] -= east
    halves = np.array([np.nan if not day or day.half is None else day.half for day in days])
    clock = _time_of_day(parts, halves[index])
    dated = np.array([bool(day and day.parts) for day in days])[index]
    # 24:00 ends a day, and only a stopwatch goes further.
    clock[np.where(dated, clock > DAY, parts["hour"].is_null().to_numpy())] = np.nan
    local = np.array([bool(day and day.parts and day.zone is None) for day in days])
    fraction = parts["fraction"].fill_null(0).to_numpy()
    return Dates(starts[index] + clock + fraction, local[index])


def _time_of_day(parts: pl.DataFrame, half: Floats) -> Floats:
    hour, minute, second = (parts[n].fill_null(0).to_numpy() for n in ("hour", "minute", "second"))
    twelve = ~np.isnan(half)
    clock = np.where(twelve, hour % 12 + half, hour) * HOUR + minute * MINUTE + second
    valid = (minute < 60) & (second <= 60) & ~(twelve & (hour > 12))  # 60 is a leap second.
    return np.where(valid, clock, np.nan)


def _midnight(day: Day | None, order: str) -> float:
    if day is None or not day.parts:
        return np.nan if day is None else 0.0
    parts = dict(zip(day.order or order, day.parts, strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    elif len(parts["y"]) != 4:
        return np.nan
    try:
        return (date(year, int(parts["m"]), int(parts["d"])) - _EPOCH).days * DAY
    except ValueError:
        return np.nan


def _date_order(days: list[Day | None], source: Source) -> tuple[str, int | None]:
    """The order that reads the most dates, and a date that another as good reads differently."""
    if source.options.date_order:
        return source.options.date_order, None
    open_days = [day if day and day.parts and not day.order else None for day in days]
    if not any(open_days):
        return "dmy", None
    readings = {
        order: np.array([_midnight(day, order) for day in open_days])
        for order in get_args(DateOrder)
    }
    valid = {order: np.isfinite(starts) for order, starts in readings.items()}
    most = max(rows.sum() for rows in valid.values())
    orders = [order for order in readings if valid[order].sum() == most]
    if source.day and (named := parse_day(source.day, "")) and named.order:
        # The date in the file's name settles it, if only one order finds that day in the file.
        fitting = [order for order in orders if _midnight(named, "") in readings[order]]
        orders = fitting if len(fitting) == 1 else orders
    best, *rivals = orders
    for rival in rivals:
        differs = np.flatnonzero(valid[best] & (readings[best] != readings[rival]))
        # 28/01/21 is almost never 2028: that reading counts only if it brings the dates closer.
        spans = [np.ptp(readings[o][valid[o]]) if most else 0 for o in (best, rival)]
        if len(differs) and (rival != "ymd" or spans[1] < spans[0]):
            return best, int(differs[0])
    if most and set(rivals) <= {"ymd"}:
        source.date_order = best
    return best, None


def _offset(zone: int | str, midnight: float, timezone: str) -> float | None:
    """Seconds east of Greenwich. An abbreviation that `timezone` uses that year is its own."""
    if isinstance(zone, int):
        return zone
    year = (_EPOCH + timedelta(seconds=midnight)).year
    for month in (1, 7):
        then = datetime(year, month, 15, tzinfo=find_zone(timezone))
        if (then.tzname() or "").lower() == zone:
            return (then.utcoffset() or timedelta()).total_seconds()
    return _ZONES[zone] * HOUR if zone in _ZONES else None
