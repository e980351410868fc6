"""InfluxDB's line protocol and annotated CSV. A stream is `measurement.field{tag="value"}`."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from queuewatch.stream.files.delimited import split_rows
from queuewatch.stream.files.layout import Layout
from queuewatch.stream.files.names import counted, quoted, series_name
from queuewatch.stream.files.samples import groups
from queuewatch.stream.files.series import lined_table, matched_lines, renamed
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import Table

_KEY = r"(?:[^\\ ,=]|\\.)+"
_FIELD = rf'{_KEY}=(?:"(?:[^"\\]|\\.)*"|[^ ,"]+)'
_POINT = (
    rf"^(?P<series>(?:[^\\ ,]|\\.)+(?:,{_KEY}=(?:[^\\ ,]|\\.)+)*) +"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: +(?P<time>-?[0-9]+))?$"
)
_NOT_A_NUMBER = r'^(?:"|(?i:t|f|true|false)$)'
# Annotations, if the query asked for them, and then a header, whose first column is theirs.
_HEADER = re.compile(
    rb"^(?P<notes>(?:#(?:group|datatype|default)[,;\t].*\n){0,3})"
    rb'(?P<names>"{0,2}(?P<separator>[,;\t])"?(?:result"?[,;\t]"?table|error"?[,;\t]"?reference).*)\n?',
    re.MULTILINE,
)
_BOOKKEEPING = ("result", "table", "_start", "_stop", "_time", "_measurement", "_field", "_value")
_NUMERIC = ("double", "long", "unsignedLong")


def is_line_protocol(line: str) -> bool:
    """Whether `line` is a point."""
    return bool(re.match(_POINT, line))


def is_annotated_csv(head: bytes) -> bool:
    """Whether a file that starts with `head` is the answer to a Flux query."""
    return bool(_HEADER.match(head.lstrip(b"\r\n")))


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
    _note_text(len(fields) - len(numeric), source)
    return lined_table(
        numeric.with_columns(
            series=renamed(numeric["series"] + "\n" + numeric["key"], _point_name, source),
            value=pl.col("value").str.strip_suffix("i").str.strip_suffix("u"),
        )
    )


def read_annotated_csv(data: bytes, source: Source) -> Table:
    """The samples in UTF-8 `data`, whose tables may each have columns of their own."""
    headers = list(_HEADER.finditer(data))
    ends = [header.start() for header in headers[1:]] + [len(data)]
    frames = [pl.DataFrame(schema={**dict.fromkeys(("time", "series", "value"), pl.String)})]
    frames[0] = frames[0].with_columns(line=pl.lit(0, pl.Int64))
    lines, done = 0, 0
    for header, end in zip(headers, ends, strict=True):
        lines += data.count(b"\n", done, header.end())
        done = header.end()
        frames.extend(_table_samples(header, data[done:end], lines, source))
    return lined_table(pl.concat(frames))


def _point_name(spelling: str) -> str:
    def plain(text: str) -> str:
        return re.sub(r"\\([ ,=\\])", r"\1", text)

    series, _, field = spelling.partition("\n")
    measurement, *tags = re.findall(r"(?:[^\\,]|\\.)+", series)
    pairs = (re.findall(rf"^({_KEY})=(.*)$", tag)[0] for tag in tags)
    labels = {plain(key): plain(value) for key, value in pairs}
    return series_name({**labels, "__name__": f"{plain(measurement)}.{plain(field)}"})


def _note_text(count: int, source: Source) -> None:
    if count:
        source.note(f"skipped {counted(count, 'field')} of text or of true and false")


def _table_samples(
    header: re.Match[bytes], body: bytes, lines_before: int, source: Source
) -> Iterator[pl.DataFrame]:
    separator = header["separator"].decode()
    place = f"line {lines_before}"
    try:
        *notes, names = csv.reader(header[0].decode().split("\n")[:4], delimiter=separator)
        if not names:
            *notes, names = notes
    except csv.Error as error:
        raise source.error(f"the header cannot be read: {error}", place) from None
    table = split_rows(body, Layout(separator, names, len(names), 0), source, lines_before)
    names = table.names
    annotations = {row[0]: dict(zip(names[1:], row[1:], strict=False)) for row in notes}
    types, defaults = annotations.get("#datatype", {}), annotations.get("#default", {})
    if names[1] == "error":
        said = quoted(table["error"].first() or "")
        raise source.error(f"this is InfluxDB's answer to a query that failed: {said}", place)
    if "_time" not in names:
        raise source.error("the table has no _time column: keep it in the query", place)
    filled = np.logical_or.reduce([(table[name] != "").fill_null(False) for name in names])
    cells = {name: table[name].filter(filled).replace("", None) for name in names}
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
        _note_text(len(lines), source)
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
