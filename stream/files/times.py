"""Turn a column of times into Unix seconds: the unit of numbers, and the zone of dates."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.files.dates import Dates, from_datetimes, parse_dates
from queuewatch.stream.files.names import counted, quoted, words
from queuewatch.stream.files.numbers import parse_numbers
from queuewatch.stream.files.source import Mask, Source
from queuewatch.stream.files.spellings import MISSING
from queuewatch.stream.files.table import Table, as_text
from queuewatch.stream.files.units import SECONDS
from queuewatch.stream.files.untimed import account_for
from queuewatch.stream.files.vocabulary import word_set

FIRST_UNIX_TIME = 1e8
_UNIX_UNITS = ("s", "ms", "us", "ns")
# Where each unit gives way to the next: the year 5138 in one is 1973 in the next.
_UNIT_BOUNDS = (1e11, 1e14, 1e17)
_YEAR = 365 * DAY
# A spreadsheet counts days. These are 1 January 1970, and the years 2000 and 2060.
_EXCEL_EPOCH = 25_569
_EXCEL_LIKELY = (36_526, 58_441)
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_OTHER_UNITS = word_set("ns us ms millis milliseconds min minute minutes h hour hours day days")
_SAMPLE = 1_001


@dataclass(frozen=True)
class Times:
    """Seconds for each row, NaN for a row that has none.

    Attributes:
        fold: Where the clocks went back, what to add for the second time that they showed this
            hour. None if no row is in doubt.
    """

    seconds: Floats
    fold: Floats | None = None


def read_times(
    table: Table, columns: tuple[str, ...], source: Source, among: Mask | None = None
) -> Times:
    """The times in one column, or in a column of dates and one of times of day.

    Rows that are no samples are noted, and rows with a time that cannot be read are refused.
    For a second time in each row, `among` marks the rows that count; theirs may be empty.
    """
    name = columns[0]
    cells = table[name]
    if len(columns) == 2:
        cells = as_text(cells) + " " + as_text(table[columns[1]])
    dates = _parse(cells, name, table, source)
    unread = ~np.isfinite(dates.seconds)
    if unread.any():
        dates.seconds[unread] = np.nan
        if among is not None:
            empty = as_text(cells).str.to_lowercase().is_in(MISSING)
            unread &= among & ~empty.fill_null(True).to_numpy()
        account_for(unread, cells, name, table, source)
    if table.kinds[name] == "clock":
        dates = _on_their_day(dates.seconds, table, source)
    in_utc = source.options.timezone == "UTC" or words(name)[-1:] in (["utc"], ["gmt"])
    if in_utc or not dates.local.any():
        return Times(dates.seconds)
    return _localize(dates, table, source)


def unfold(seconds: Floats, fold: Floats) -> Floats:
    """One stream's times, oldest first, with the second pass of a repeated hour moved later."""
    seconds = seconds.copy()
    doubtful = np.flatnonzero(fold)
    nights = np.flatnonzero(np.abs(np.diff(seconds[doubtful])) > DAY) + 1
    for rows in np.split(doubtful, nights) if len(doubtful) else ():
        back = np.flatnonzero(np.diff(seconds[rows]) < 0)
        repeats = np.flatnonzero(np.diff(seconds[rows]) == 0)
        if len(back):
            later = rows[back[0] + 1 :]
        elif len(repeats):  # Hourly samples, or rows sorted by the clock on the wall.
            later = rows[repeats + 1]
        else:  # The hour is there once: it is the second if the stream starts in it.
            later = rows if rows[0] == 0 and rows[-1] < len(seconds) - 1 else rows[:0]
        seconds[later] += fold[later]
    return seconds


def _parse(cells: pl.Series, name: str, table: Table, source: Source) -> Dates:
    if cells.dtype in (pl.Date, pl.Datetime):
        return from_datetimes(cells)
    if table.kinds[name] != "number" or source.options.time_format:
        text = cells if cells.dtype == pl.String else as_text(cells)
        return parse_dates(text, table.place, source)
    return _parse_numbers(cells, name, table, source)


def _parse_numbers(cells: pl.Series, name: str, table: Table, source: Source) -> Dates:
    parsed = parse_numbers(cells, name, table, source)
    numbers = parsed.values
    sample = numbers[:: max(1, len(numbers) // _SAMPLE)]
    sample = np.sort(sample[np.isfinite(sample)])
    typical = float(sample[len(sample) // 2]) if len(sample) else 0.0
    unit = source.options.time_unit or (parsed.unit if parsed.unit in SECONDS else None)
    if unit == "excel":
        with np.errstate(over="ignore"):
            seconds = np.round((numbers - _EXCEL_EPOCH) * DAY, 3)
        return Dates(seconds, np.ones(len(numbers), dtype=bool))
    if unit is None and (compact := _compact_dates(cells, name, sample, typical)):
        source.note(f"the numbers in column {quoted(name)} are read as dates")
        return compact
    if unit is None and typical < FIRST_UNIX_TIME:
        _doubt_seconds(name, sample, source)
    size = SECONDS[unit or _UNIX_UNITS[np.searchsorted(_UNIT_BOUNDS, typical, side="right")]]
    seconds = _scaled(numbers, size)
    if size == SECONDS["ns"] and not cells.dtype.is_float():  # No float holds all their digits.
        micros = (cells.cast(pl.Int64, strict=False) // 1_000).cast(pl.Float64).to_numpy()
        seconds = np.where(np.isnan(micros), seconds, micros / 1e6)
    if unit is None and typical >= FIRST_UNIX_TIME:
        _mend_units(seconds, numbers, typical * size, source)
    return Dates(seconds, np.zeros(len(seconds), dtype=bool))


def _scaled(numbers: Floats, size: float) -> Floats:
    if size < 1:  # A thousandth has no exact float, and dividing keeps whole milliseconds exact.
        return numbers / round(1 / size)
    with np.errstate(over="ignore"):
        return numbers * size if size > 1 else numbers


def _mend_units(seconds: Floats, numbers: Floats, typical: float, source: Source) -> None:
    """Read in their own unit the rows that, in the usual one, are a thousandfold off."""
    odd = np.flatnonzero((seconds > 100 * typical) | (seconds < typical / 100))
    own = numbers[odd] / 1_000.0 ** np.searchsorted(_UNIT_BOUNDS, numbers[odd], side="right")
    near = np.abs(own - typical) < _YEAR
    if near.any():
        seconds[odd[near]] = own[near]
        source.note(f"read {counted(int(near.sum()), 'time')} in another unit than the rest")


def _compact_dates(cells: pl.Series, name: str, sample: Floats, typical: float) -> Dates | None:
    """Dates such as 202601021530. Eight digits could be seconds, so they need the name too."""
    digits = len(f"{typical:.0f}")
    if digits not in _COMPACT or not 1970 <= typical / 10 ** (digits - 4) < 2100:
        return None
    if digits == 8 and {"date", "day", "datum", "ds", "dt"}.isdisjoint(words(name)):
        return None

    def parse(text: pl.Series) -> pl.Series:
        return text.str.to_datetime(_COMPACT[digits], time_unit="us", strict=False)

    if parse(pl.Series([f"{number:.0f}" for number in sample])).null_count() > len(sample) / 100:
        return None
    return from_datetimes(parse(as_text(cells)))


def _doubt_seconds(name: str, sample: Floats, source: Source) -> None:
    """Small numbers count as seconds. Say so where the file hints at something else."""
    counts = f"the times in column {quoted(name)} count as seconds"
    if len(sample) and _EXCEL_LIKELY[0] < sample[0] and sample[-1] < _EXCEL_LIKELY[1]:
        source.note(f"{counts}; if they are a spreadsheet's dates, give --time-unit excel")
    elif not _OTHER_UNITS.isdisjoint(words(name)):
        source.note(f"{counts}; if they are not, give --time-unit")


def _on_their_day(clocks: Floats, table: Table, source: Source) -> Dates:
    """Times of day, from the date in the file's name if it has one."""
    midnight = np.nan
    if source.day and not source.options.time_format:
        [midnight] = parse_dates(pl.Series([source.day]), lambda row: "its name", source).seconds
    seconds = _past_midnight(clocks)
    if np.isnan(midnight):
        source.undated = True
        source.note("the times have no dates, so they count in seconds from the first midnight")
        return Dates(seconds, np.zeros(len(seconds), dtype=bool))
    # In one day's file, times that start over belong to the next stream and not to the next day.
    known = seconds[~np.isnan(seconds)]
    if table.of_kind("text") and len(known) and np.ptp(known) > DAY:
        seconds = clocks
    source.note("the times have no dates, so the date is taken from the file's name")
    return Dates(midnight + seconds, np.ones(len(seconds), dtype=bool))


def _past_midnight(clocks: Floats) -> Floats:
    """Times of day, with a day added each time that they pass midnight."""
    known = ~np.isnan(clocks)
    steps = np.diff(clocks[known], prepend=clocks[known][:1])
    way = -1 if np.sign(steps[np.abs(steps) < DAY / 2]).sum() < 0 else 1
    passes, returns = way * steps < -DAY / 2, way * steps > DAY - HOUR  # A late row returns.
    days = way * np.cumsum(passes.astype(int) - returns)
    seconds = clocks.copy()
    seconds[known] += (days - days.min(initial=0)) * DAY
    return seconds


def _localize(dates: Dates, table: Table, source: Source) -> Times:
    zone = source.options.timezone
    local = dates.local & (np.abs(dates.seconds) < _UNIT_BOUNDS[0])
    whole = np.floor(np.where(local, dates.seconds, 0) / 60) * 60
    # Clocks change on the minute, so only the first row of each minute needs looking up.
    starts = np.flatnonzero(np.diff(whole, prepend=np.nan) != 0)
    wall = pl.Series(whole[starts].astype(np.int64) * 1_000).cast(pl.Datetime("ms"))

    def shift(which: str) -> Floats:
        try:
            zoned = wall.dt.replace_time_zone(
                zone, ambiguous=pl.Series([which]), non_existent="null"
            )
        except pl.exceptions.PolarsError:
            raise source.error(f"dates cannot be read in {zone}: name a zone by its city") from None
        seconds = zoned.dt.epoch("s").cast(pl.Float64).to_numpy() - whole[starts]
        return np.where(local, np.repeat(seconds, np.diff(starts, append=len(whole))), 0)

    first = shift("earliest")
    what = f"in the hour that the clocks skip in {zone}: is that the file's --timezone?"
    source.skipped(np.isnan(first), table.place, what)
    fold = np.nan_to_num(shift("latest") - first)
    return Times(dates.seconds + first, fold if fold.max(initial=0) >= HOUR / 4 else None)
