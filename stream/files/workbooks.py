"""A sheet of an .xlsx workbook as CSV, so that its titles, totals and spellings are read alike."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence

import polars as pl

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.names import listing, matching, quoted
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.spellings import MARKS, proven_mark
from queuewatch.stream.files.table import WITNESS_ROWS

ZIP_MARK = b"PK\x03\x04"


def sheet_as_csv(data: bytes, source: Source) -> bytes:
    """The sheet that `--sheet` names, or else the fullest. Each line is the row of that number."""
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        source.require_bytes(unpacked)
        with warnings.catch_warnings(action="ignore"):  # They are about styles and drawings.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            wish, names, sheets = source.options.sheet, [s.title for s in book.worksheets], {}
            visible = [name for name in names if book[name].sheet_state == "visible"]
            for name in visible if wish is None else matching(wish, names):
                book[name].reset_dimensions()  # Some programs state them wrongly.
                sheets[name] = _filled(book[name].iter_rows(values_only=True), source)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its unzipping and parsing raise.
        raise source.error(
            f"this is a zip archive or a workbook that cannot be read as .xlsx ({quoted(error)}): "
            "save the sheet as CSV, or unpack it"
        ) from None
    if wish is not None and not sheets:
        raise source.error(f"--sheet {quoted(wish)} matches no sheet: there are {listing(names)}")
    fullest = max(sheets, key=lambda name: sum(map(len, sheets[name])), default="")
    if others := [name for name, rows in sheets.items() if name != fullest and any(rows)]:
        source.note(f"read the sheet {quoted(fullest)}, not {listing(others)}; --sheet chooses")
    return _as_csv(sheets.get(fullest, []), source)


def _filled(rows: Iterable[Sequence[object]], source: Source) -> list[Sequence[object]]:
    """Each row up to its last value. A cell that is only formatted has none."""
    kept: list[Sequence[object]] = []
    for row in rows:
        kept.append(row[: max((at + 1 for at, c in enumerate(row) if c is not None), default=0)])
        source.require_size(len(kept), len(kept[-1]) or 1)
    return kept


def _as_csv(rows: list[Sequence[object]], source: Source) -> bytes:
    """Numbers get the decimal mark that the cells of text use, and never look like thousands."""
    texts = [cell for row in rows[:WITNESS_ROWS] for cell in row if isinstance(cell, str)]
    mark = MARKS.get(source.options.decimal) or proven_mark(pl.Series(texts, dtype=pl.String))

    def spelled(cell: object) -> str:
        if isinstance(cell, float):
            return re.sub(r"(\.\d{3})(?!\d)", r"\g<1>0", str(cell)).replace(".", mark or ".")
        # A sheet has no type for a day alone, and beside a column of clocks it must look like one.
        return "" if cell is None else " ".join(str(cell).splitlines()).removesuffix(" 00:00:00")

    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(spelled, r) for r in rows)
    return text.getvalue().encode()
