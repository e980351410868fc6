"""The output of a command that was run again and again, such as `kafka-consumer-groups`."""

import csv
import re
from array import array

import polars as pl

from queuewatch.stream.files.layout import Layout, split_line
from queuewatch.stream.files.names import quoted
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.spellings import kind_of
from queuewatch.stream.files.table import Table, column_names
from queuewatch.stream.files.vocabulary import is_time_name

_FIGURE = re.compile(r"[-+.\d]|$")
_UNIX_TIME = re.compile(r"\d{10}(\d{3}|\.\d+)?")
_SEARCHED_BYTES = 1 << 24


def is_repeated(data: bytes, layout: Layout) -> bool:
    """Whether a table of names and figures has no column of times, and its header comes again."""
    if not layout.header or not layout.first_rows or any(map(is_time_name, layout.header)):
        return False
    kinds = set(map(kind_of, layout.first_rows[0]))
    if not {"text", "number"} <= kinds or kinds & {"date", "clock"}:
        return False
    # One class, so that a run of spaces can match in only one way.
    between = f'[ "{re.escape(layout.separator)}]+'
    header = between.join(map(re.escape, layout.header)).encode()
    return len(re.findall(header, data[:_SEARCHED_BYTES])) > 1


def read_repeated(data: bytes, layout: Layout, source: Source) -> Table:
    """The rows of every run. A line that holds only a date is the time of the rows below it."""
    header = layout.header or []
    figures = [at for at, cell in enumerate(layout.first_rows[0]) if kind_of(cell) == "number"]
    source.require_size(data.count(b"\n"), len(header))
    rows: list[list[str | None]] = []
    lines, remarks = array("q"), []
    time = None
    for number, line in enumerate(data.decode().split("\n"), start=1):
        try:
            cells = split_line(line := line.strip(" \r"), layout.separator)
        except csv.Error:
            cells = [line]
        if not any(cells) or cells == header:
            continue
        fits = len(cells) == len(header) and any(_FIGURE.match(cells[at]) for at in figures)
        bare = line.strip("#=-* ")
        if (not fits or layout.separator == " ") and _is_time(bare):
            time = bare
        elif fits:
            rows.append([*cells, time])
            lines.append(number)
        else:
            remarks.append(f"line {number}: {quoted(line, 60)}")
    source.left_out(len(remarks), "line", f"between the tables (first: {''.join(remarks[:1])})")
    schema = {str(at): pl.String for at in range(len(header) + 1)}
    columns = pl.DataFrame(rows, schema, orient="row").get_columns()
    names = column_names([*header, "time"] if time else header)
    table = dict(zip(names, columns, strict=False))
    return Table(table, lambda row: f"line {lines[row]}", layout.separator)


def _is_time(line: str) -> bool:
    return bool(_UNIX_TIME.fullmatch(line)) or (":" in line and kind_of(line) in ("date", "clock"))
