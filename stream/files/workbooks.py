"""A sheet of an .xlsx workbook as CSV, so that its titles, totals and spellings are read alike."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence

from queuewatch.detectors.errors import InputError
from queuewatch.stream.files.names import listing, matching, quoted
from queuewatch.stream.files.source import Source


def is_zip(data: bytes) -> bool:
    """Whether `data` starts as a workbook does."""
    return data.startswith(b"PK\x03\x04")


def sheet_as_csv(data: bytes, source: Source) -> bytes:
    """The sheet that `--sheet` names, or else the fullest. Each line is the row of that number."""
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        source.require_bytes(unpacked)
        with warnings.catch_warnings(action="ignore"):  # They are about styles and drawings.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            texts = {}
            for name in _wanted([sheet.title for sheet in book.worksheets], source):
                if source.options.sheet or book[name].sheet_state == "visible":
                    book[name].reset_dimensions()  # Some programs state them wrongly.
                    texts[name] = _as_csv(book[name].iter_rows(values_only=True), source)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its unzipping and parsing raise.
        raise source.error(
            f"this is a zip archive or a workbook that cannot be read as .xlsx ({quoted(error)}): "
            "save the sheet as CSV, or unpack it"
        ) from None
    fullest = max(texts, key=lambda name: texts[name].count(","), default="")
    if others := [name for name, text in texts.items() if name != fullest and text.strip()]:
        source.note(f"read the sheet {quoted(fullest)}, not {listing(others)}; --sheet chooses")
    return texts.get(fullest, "").encode()


def _wanted(names: list[str], source: Source) -> list[str]:
    if (wish := source.options.sheet) is None:
        return names
    if not (found := matching(wish, names)):
        raise source.error(f"--sheet {quoted(wish)} matches no sheet: there are {listing(names)}")
    return found


def _as_csv(rows: Iterable[Sequence[object]], source: Source) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    width = 0
    for number, row in enumerate(rows, start=1):
        width = max(width, len(row))
        source.require_size(number, max(width, 1))
        cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
        # A sheet has no type for a day alone, and beside a column of clocks it must look like one.
        writer.writerow(cell.removesuffix(" 00:00:00") for cell in cells)
    return text.getvalue()
