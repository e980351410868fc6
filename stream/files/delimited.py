"""CSV, TSV and their relatives, as a table of text."""

import contextlib
import csv
import io
import re
from array import array

import polars as pl

from queuewatch.stream.files.layout import Layout, find_layout
from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.repeated import is_repeated, read_repeated
from queuewatch.stream.files.source import Place, Source
from queuewatch.stream.files.table import Table, column_names

_BATCH = 100_000
_GUESS_ROWS = 50
_PLAIN = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_FLOAT_DIGITS = 15  # A longer whole number, such as a time in nanoseconds, would be rounded.


def read_delimited(data: bytes, source: Source) -> Table:
    """The table in UTF-8 `data`."""
    layout = find_layout(data, source)
    # A spreadsheet that opened the file with the wrong separator saves each line as one cell.
    if layout.width == 1 and data.startswith(b'"') and re.match(rb".*[A-Za-z].*[,;\t]", data[:200]):
        lines = re.sub(rb'(?m)^"(.*)"\r?$', lambda line: line[1].replace(b'""', b'"'), data)
        if (inner := find_layout(lines, source)).width > 1:
            data, layout = lines, inner
    if is_repeated(data, layout):
        return read_repeated(data, layout, source)
    return split_rows(data, layout, source)


def split_rows(data: bytes, layout: Layout, source: Source, lines_before: int = 0) -> Table:
    """The rows of `data`, which starts after `lines_before` lines of its file."""
    # Counting lines takes time, and only a wide table can be past the limit on cells.
    if len(data) * layout.width > source.options.max_megabytes * 1e5:
        source.require_size(data.count(b"\n"), layout.width)
    source.require_size(0, layout.width)
    names = column_names(layout.header or [""] * layout.width)
    # Numbers are quickest read as numbers. If any is not plain, text keeps it for a closer look.
    typed, text = _guess_types(layout, source.options), _schema(layout.width)
    for schema in () if layout.padded else (text,) if typed == text else (typed, text):
        with contextlib.suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return _split_strictly(data, names, schema, layout, lines_before)
    return _split_leniently(data, names, layout, source, lines_before)


def _guess_types(layout: Layout, options: ReadOptions) -> pl.Schema:
    """A numeric type for each column whose first cells can be read as nothing else."""
    schema = _schema(layout.width)
    if options.time_format or options.stream_columns or options.decimal == "comma":
        return schema
    # Beside a cell such as "1,5", a 1.234 may be thousands even between commas.
    points = layout.separator == "," and not any("," in "".join(row) for row in layout.first_rows)
    for position in range(layout.width):
        cells = [row[position] for row in layout.first_rows[:_GUESS_ROWS] if row[position:]]
        if not any(cells) or not all(_PLAIN.fullmatch(cell) for cell in cells if cell):
            continue
        whole = not any("." in cell for cell in cells)
        if whole and (not points or max(map(len, cells)) > _FLOAT_DIGITS):
            schema[str(position)] = pl.Int64()  # It fails on a 1.234, which may be thousands.
        elif points or any(cell[-4:-3] != "." for cell in cells if "." in cell):
            schema[str(position)] = pl.Float64()
    return schema


def _split_strictly(
    data: bytes, names: list[str], schema: pl.Schema, layout: Layout, lines_before: int
) -> Table:
    frame = pl.read_csv(
        data,
        has_header=False,
        separator=layout.separator,
        skip_lines=layout.skip,
        schema=schema,
        missing_columns="insert",
    )

    def place(row: int) -> str:
        texts = (column for column in frame[:row] if column.dtype == pl.String)
        inside_quotes = sum(int(column.str.count_matches("\n").sum()) for column in texts)
        return f"line {lines_before + layout.skip + row + inside_quotes + 1}"

    return _table(frame, names, place, layout)


def _split_leniently(
    data: bytes, names: list[str], layout: Layout, source: Source, lines_before: int
) -> Table:
    """The slow way, for stray quotes, padding and long rows, which polars gives up on."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    for _ in range(layout.skip):
        text.readline()
    reader = csv.reader(text, delimiter=layout.separator, skipinitialspace=True)
    width, above = len(names), lines_before + layout.skip
    schema = _schema(width)
    frames: list[pl.DataFrame] = []
    rows: list[list[str]] = []
    lines, long_rows = array("q"), array("q")
    line = above + 1
    try:
        for cells in reader:
            if reader.line_num + above > line and _is_unclosed(cells, data):
                raise source.error("a quote is opened and never closed", f"line {line}")
            if not any(cell.strip() for cell in cells[width:]):
                rows.append(cells[:width] + [""] * (width - len(cells)))
                lines.append(line)
            elif not cells[0].startswith("#"):
                long_rows.append(line)
            if len(rows) == _BATCH:
                frames.append(pl.DataFrame(rows, schema, orient="row"))
                rows = []
            line = above + reader.line_num + 1
    except csv.Error:
        cause = "a cell is longer than 128 KB: is a quote opened and never closed?"
        raise source.error(cause, f"line {line}") from None
    if long_rows:
        cause = (
            f"the row has more cells than the table's {width}: quote any cell that holds "
            f"{layout.separator!r}, or give --separator"
        )
        source.refuse(len(long_rows), f"line {long_rows[0]}", cause, bool(lines))
    frame = pl.concat([*frames, pl.DataFrame(rows, schema, orient="row")])
    return _table(frame, names, lambda row: f"line {lines[row]}", layout)


def _schema(width: int) -> pl.Schema:
    return pl.Schema((str(position), pl.String) for position in range(width))


def _table(frame: pl.DataFrame, names: list[str], place: Place, layout: Layout) -> Table:
    columns = dict(zip(names, frame, strict=True))
    return Table(columns, place, layout.separator, named=layout.header is not None)


def _is_unclosed(cells: list[str], data: bytes) -> bool:
    """Whether the last of `cells` ran on to the end of the file."""
    return bool(cells) and data.endswith(cells[-1].rpartition('"')[2].encode() or b"\0")
