"""InfluxDB's line protocol and annotated CSV. A stream is `measurement.field{tag="value"}`."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from queuewatch.stream.files.delimited import split_rows
from queuewatch.stream.files.layout import Layout, split_line
from queuewatch.stream.files.names import quoted, series_name
from queuewatch.stream.files.samples import groups
from queuewatch.stream.files.series import lined_table, matched_lines, renamed
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table, as_text
from queuewatch.stream.files.vocabulary import word_set

_KEY = r"(?:[^\\ ,=]|\\.)+"
_FIELD = rf'{_KEY}=(?:"(?:[^"\\]|\\.)*"|[^ ,"]+)'
_POINT = (
    rf"^(?P<series>(?:[^\\ ,]|\\.)+(?:,{_KEY}=(?:[^\\ ,]|\\.)+)*) +"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: +(?P<time>-?[0-9]+))?$"
)
_NOT_A_NUMBER = r'^(?:"|(?i:t|f|true|false)$)'
# The first column is for annotations, so a header leaves it empty.
_HEADER = (
    rb'"{0,2} *(?P<separator>[,;\t])[ "]*'
    rb'(?:result[ "]*[,;\t][ "]*table|error[ "]*[,;\t][ "]*reference)'
)
_HEADING = re.compile(rb'(?im)^(?:"?#(?:group|datatype|default)\b|' + _HEADER + rb").*\n?")
_BOOKKEEPING = word_set("result table error _start _stop _time _measurement _field _value")
_NUMERIC = ("double", "long", "unsignedLong")
_NO_NUMBERS = "of text or of true and false"


def is_line_protocol(line: str) -> bool:
    """Whether `line` is a point."""
    return bool(re.match(_POINT, line))


def is_annotated_csv(head: bytes) -> bool:
    """Whether a file that starts with `head` is the answer to a Flux query."""
    return bool(re.search(rb"(?im)^" + _HEADER, head))


def read_line_protocol(data: bytes, source: Source) -> Table:
    """The samples in UTF-8 `data`, one for each numeric field of each point."""
    if data.startswith(b"#"):  # An export opens with the statement that makes its database.
        data = re.sub(rb"(?m)^CREATE DATABASE .*", b"", data)
    fields = (
        matched_lines(data, _POINT, "a point in InfluxDB's line protocol", source)
        .lazy()
        .with_columns(pl.col("fields").str.extract_all(_FIELD))
        .explode("fields")
        .with_columns(pl.col("fields").str.extract_groups(rf"^(?P<key>{_KEY})=(?P<value>.*)$"))
        .unnest("fields")
        .collect(engine="streaming")
    )
    numeric = fields.filter(~pl.col("value").str.contains(_NOT_A_NUMBER))
    source.left_out(len(fields) - len(numeric), "field", _NO_NUMBERS)
    return lined_table(
        numeric.with_columns(
            series=renamed(numeric["series"] + "\n" + numeric["key"], _point_name, source),
            value=pl.col("value").str.strip_suffix("i").str.strip_suffix("u"),
        )
    )


def read_annotated_csv(data: bytes, source: Source) -> Table:
    """The samples in UTF-8 `data`, whose tables may each have columns of their own."""
    headings = list(_HEADING.finditer(data))
    ends = [heading.start() for heading in headings[1:]] + [len(data)]
    if title := data[: headings[0].start()].strip():
        source.note(f"skipped what is above the table: {quoted(title.decode(), 40)}")
    schema = {"time": pl.String, "series": pl.String, "value": pl.String, "line": pl.Int64}
    frames = [pl.DataFrame(schema=schema)]
    above: list[str] = []
    lines, done = 0, 0
    for heading, end in zip(headings, ends, strict=True):
        lines += data.count(b"\n", done, heading.end())
        done = heading.end()
        above.append(heading[0].decode())
        if heading["separator"]:
            separator = heading["separator"].decode()
            frames.extend(_table_samples(above, separator, data[done:end], lines, source))
            above = []
    return lined_table(pl.concat(frames))


def _point_name(spelling: str) -> str:
    def plain(text: str) -> str:
        return re.sub(r"\\([ ,=\\])", r"\1", text)

    series, _, field = spelling.partition("\n")
    measurement, *tags = re.findall(r"(?:[^\\,]|\\.)+", series)
    pairs = (re.findall(rf"^({_KEY})=(.*)$", tag)[0] for tag in tags)
    labels = {plain(key): plain(value) for key, value in pairs}
    return series_name({**labels, "__name__": f"{plain(measurement)}.{plain(field)}"})


def _table_samples(
    headings: list[str], separator: str, body: bytes, lines_before: int, source: Source
) -> Iterator[pl.DataFrame]:
    """The samples of one table. `headings` are the lines of its annotations and its header."""
    place = f"line {lines_before}"
    try:
        *notes, header = (split_line(line, separator) for line in headings)
    except csv.Error as error:
        raise source.error(f"the header cannot be read: {error}", place) from None
    header = [name.lower() if name.lower() in _BOOKKEEPING else name for name in header]
    table = split_rows(body, Layout(separator, header, len(header), 0), source, lines_before)
    names = table.names
    annotations = {row[0].lower(): dict(zip(names[1:], row[1:], strict=False)) for row in notes}
    types, defaults = annotations.get("#datatype", {}), annotations.get("#default", {})
    if len(names) < 3:
        raise source.error("the header has a stray quote", place)
    if names[1] == "error":
        said = quoted(table["error"].drop_nulls().first() or "")
        raise source.error(f"this is InfluxDB's answer to a query that failed: {said}", place)
    if "_time" not in names:
        raise source.error("the table has no _time column: keep it in the query", place)
    cells = {name: as_text(table[name]).replace("", None) for name in names[1:]}
    filled = np.logical_or.reduce([column.is_not_null() for column in cells.values()])
    cells = {name: column.filter(filled) for name, column in cells.items()}
    cells |= {name: cells[name].fill_null(text) for name, text in defaults.items() if text}
    lines = np.flatnonzero(filled) + lines_before + 1
    others = [name for name in names[1:] if name not in _BOOKKEEPING]
    if "_value" in names:
        fields = ["_value"]
    else:  # Pivoted: a column for each field.
        numbers = [name for name in others if table.kinds[name] == "number"]
        fields = [name for name in others if types.get(name) in _NUMERIC] if types else numbers
    grouped = annotations.get("#group", {})
    tags = [
        name for name in others if name not in fields and grouped.get(name, "").lower() != "false"
    ]
    if types.get("_value", "double") not in _NUMERIC:
        source.left_out(len(lines), "field", _NO_NUMBERS)
        return
    keys = [name for name in ("_measurement", "_field") if name in names] + tags
    parts = groups([cells[key] for key in keys], source)
    which = np.zeros(len(lines), dtype=np.int64)
    for number, (_, rows) in enumerate(parts):
        which[rows] = number
    for field in fields:
        series = [_row_name(dict(zip(keys, labels, strict=True)), field) for labels, _ in parts]
        yield pl.DataFrame(
            {
                "time": cells["_time"],
                "series": pl.Series(series, dtype=pl.String).gather(which),
                "value": cells[field],
                "line": lines,
            }
        )


def _row_name(labels: dict[str, str], column: str) -> str:
    field = labels.pop("_field", "") if column == "_value" else column
    name = ".".join(filter(None, (labels.pop("_measurement", ""), field)))
    return series_name({**labels, "__name__": name})
