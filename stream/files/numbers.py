"""Turn columns of text into numbers, whichever marks, groupings and units they are written with."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files.names import quoted
from queuewatch.stream.files.source import Mask, Source
from queuewatch.stream.files.spellings import (
    DIGITS,
    INFINITE,
    MARKS,
    MISSING,
    NUMBER,
    proven_mark,
    tidy,
)
from queuewatch.stream.files.table import WITNESS_ROWS, Table
from queuewatch.stream.files.units import SECONDS, common_scale

# A writer that drops trailing zeros gives three decimals nine times in ten. If this many cells in
# a row have three digits after the mark, the chance that they are decimals is under 1%.
_ENOUGH_GROUPS = 50
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Numbers:
    """A column as floats, NaN where a cell is empty or, as `bad` marks, cannot be read."""

    values: Floats
    bad: Mask
    unit: str = ""


def read_values(
    table: Table, name: str, source: Source, wanted: Mask | None = None, in_seconds: bool = False
) -> Floats:
    """The finite values of a column, with NaN for the rest. Only `wanted` rows can be bad.

    With `in_seconds`, cells such as `5 min` are converted even if all have the same unit.
    """
    cells = table[name]
    if wanted is not None:
        cells = cells.clone().scatter(np.flatnonzero(~wanted), None)
    numbers = parse_numbers(cells, name, table, source)
    if in_seconds and numbers.unit in SECONDS:
        with np.errstate(over="ignore"):
            numbers = Numbers(numbers.values * SECONDS[numbers.unit], numbers.bad, "s")
    if numbers.unit:
        source.note(f"column {quoted(name)} is read in {quoted(numbers.unit)}")
    if numbers.bad.any():
        row = int(numbers.bad.argmax())
        cause = f"{quoted(cells[row])} in column {quoted(name)} is not a number like the others"
        rest = not np.isnan(numbers.values).all()
        source.refuse(int(numbers.bad.sum()), table.place(row), cause, rest)
    infinite = np.isinf(numbers.values)
    source.skipped(infinite, table.place, f"in column {quoted(name)}", "infinite value")
    return np.where(infinite, np.nan, numbers.values) if infinite.any() else numbers.values


def parse_numbers(cells: pl.Series, name: str, table: Table, source: Source) -> Numbers:
    """The numbers in `cells`, which are those of the column `name`."""
    if cells.dtype in (pl.Date, pl.Datetime):
        raise source.error(f"column {quoted(name)} holds dates, not numbers")
    none = np.zeros(len(cells), dtype=bool)
    if cells.dtype != pl.String:
        return Numbers(_floats(cells), none)
    plain = cells.cast(pl.Float64, strict=False)
    if plain.null_count() == cells.null_count() and _point_is_decimal(cells, table, source):
        return Numbers(_floats(plain), none)
    # A feed repeats its values, and a few odd cells should not cost a pattern match on all.
    distinct = cells.drop_nulls().unique(maintain_order=True)
    spelled = _parse_spelled(distinct, name, table, source)
    which = cells.replace_strict(distinct, np.arange(len(distinct)), default=len(distinct))
    index = which.cast(pl.Int64).to_numpy()
    values, bad = np.append(spelled.values, np.nan), np.append(spelled.bad, False)
    return Numbers(values[index], bad[index], spelled.unit)


def _floats(column: pl.Series) -> Floats:
    return column.cast(pl.Float64).to_numpy(writable=True)


def _point_is_decimal(cells: pl.Series, table: Table, source: Source) -> bool:
    usual = table.decimal_mark if table.separator == "," else proven_mark(cells.head(WITNESS_ROWS))
    mark = MARKS.get(source.options.decimal, usual)
    return mark == "." or not cells.str.contains(".", literal=True).any()


def _parse_spelled(distinct: pl.Series, name: str, table: Table, source: Source) -> Numbers:
    text = tidy(distinct)
    lower = text.str.to_lowercase()
    if lower.is_in({"true", "false", *MISSING}).all():
        truth = lower.replace_strict({"true": 1.0, "false": 0.0}, default=None)
        return Numbers(_floats(truth), np.zeros(len(text), dtype=bool))
    parts = text.str.extract_groups(NUMBER).struct.unnest()
    mark = _decimal_mark(parts["digits"], distinct, name, table, source)
    digits = pl.col("digits")
    plain = digits.str.replace_all(f"[{_OTHER_MARK[mark]}' ]", "").str.replace(",", ".")
    marks = pl.col("sign") + pl.col("close")
    magnitude = (plain + pl.col("exponent").fill_null("")).cast(pl.Float64, strict=False)
    parts = parts.select(
        value=pl.when(digits.str.contains(DIGITS[mark]) & marks.is_in(["", "+", "-", "()"])).then(
            pl.when(marks.is_in(["-", "()"])).then(-magnitude).otherwise(magnitude)
        ),
        unit=pl.col("unit").fill_null("").str.strip_chars(),
    )
    values, unit = _floats(parts["value"]), ""
    if (parts["unit"] != "").any():
        values, unit = _scaled(values, parts["unit"])
    values[lower.is_in(INFINITE).to_numpy()] = np.inf
    return Numbers(values, np.isnan(values) & ~lower.is_in(MISSING).to_numpy(), unit)


def _scaled(values: Floats, suffixes: pl.Series) -> tuple[Floats, str]:
    bare_zero = (values == 0) & (suffixes == "").to_numpy()  # It suits any unit.
    voters = suffixes.filter(~bare_zero & ~np.isnan(values)).alias("suffix")
    counts = voters.to_frame().group_by("suffix", maintain_order=True).len()
    unit, factors = common_scale(dict(counts.iter_rows()))
    scale = _floats(suffixes.replace_strict(factors, default=None, return_dtype=pl.Float64))
    with np.errstate(over="ignore"):
        scaled = values * scale
    # Rounding makes 1.1 K exactly 1100, as it would be if it were written out.
    rounded = _floats(pl.Series(scaled).round_sig_figs(15))
    return np.where(bare_zero, 0.0, np.where(scale == 1, values, rounded)), unit


def _decimal_mark(
    digits: pl.Series, distinct: pl.Series, name: str, table: Table, source: Source
) -> str:
    if mark := MARKS.get(source.options.decimal) or proven_mark(digits):
        return mark
    doubtful = digits.str.contains(r"^[1-9][0-9]{0,2}[.,][0-9]{3}$").fill_null(False)
    if not doubtful.any():
        return "."
    marked = digits.filter(doubtful)
    seen = marked[0][-4]
    if table.decimal_mark or (seen, table.separator) == (".", ","):
        return table.decimal_mark or "."
    # Beside a bare 987, a 1,230 or a long run of three digits is a thousand and more.
    bare = digits.str.contains(r"^[0-9]+$") & (digits != "0")
    small = bare.any() and not (bare & (digits.str.len_bytes() > 3)).any()
    example = distinct.filter(doubtful)[0]
    if small and (len(marked) >= _ENOUGH_GROUPS or marked.str.ends_with("0").any()):
        mark = _OTHER_MARK[seen]
    elif bare.any() and not small:
        mark = seen  # Beside an ungrouped 1234, the mark does not group.
    elif table.separator == "," or (seen == "." and table.separator != ";" and not small):
        mark = "."
    elif (table.separator, seen) == (";", ",") and not small:
        mark = ","
    else:
        raise source.error(
            f"{quoted(example)} in column {quoted(name)} could have a decimal mark or a "
            "thousands separator: give --decimal point or --decimal comma",
            table.place(table[name].index_of(example) or 0),
        )
    source.note(
        f"{quoted(example)} is read as {'a decimal' if mark == seen else 'thousands'}; "
        f"if that is wrong, give --decimal {'comma' if mark == '.' else 'point'}"
    )
    return mark
