import io
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

T = datetime(2026, 3, 12, 23, 59, tzinfo=UTC).timestamp()
EXPECTED = {"lag": [(T, 1.234), (T + 60, 1200)]}
ROWS = [("time", "lag"), (datetime(2026, 3, 12, 23, 59), 1.234), (datetime(2026, 3, 13), 1200)]


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [("Lag; by the minute",), (), *((None, *row) for row in ROWS), (None, "Total", 1201.234)],
        [("time", "lag"), ("2026-03-12 23:59", "1.234"), ("2026-03-13 00:00:00", "1,200.0")],
        [("time", "lag"), (T, 1.234), (T + 60, 1200)],
        [
            ("date", "time", "lag"),
            (date(2026, 3, 12), time(23, 59), 1.234),
            (date(2026, 3, 13), time(0), 1200),
        ],
    ],
)
def test_a_sheet_is_read_as_its_csv_would_be(samples, rows):
    assert samples(workbook(data=rows)) == EXPECTED


def test_the_fullest_sheet_unless_another_is_named(samples, notes, refusal):
    content = workbook(summary=[("time", "n"), (1, 2)], data=ROWS)
    assert samples(content) == EXPECTED
    assert "read the sheet 'data', not 'summary'" in notes(content)
    assert samples(content, sheet="Summary") == {"n": [(1, 2)]}
    assert "matches no sheet" in refusal(content, sheet="gone")


def test_faults_are_named(refusal):
    assert "line 5: 'many'" in refusal(workbook(data=[(), *ROWS, (datetime(2026, 3, 14), "many")]))
    assert "empty" in refusal(workbook())
    assert "cannot be read as .xlsx" in refusal(workbook(data=ROWS)[:-40])
    assert "limit of 0.01 MB" in refusal(workbook(data=ROWS), max_megabytes=0.01)
    assert "limit of 10,000" in refusal(workbook(data=[*ROWS, {"XFD": 1}]))
