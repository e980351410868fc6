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


@pytest.mark.parametrize("options", [{}, {"decimal": "comma"}])
def test_text_and_true_numbers_each_keep_their_value(samples, options):
    rows = [("time", "text", "mark", "true"), (T, "10.050", "1,5", 1.234), (T + 1, "9.096", "2", 5)]
    found = samples(workbook(data=rows), **options)
    assert {name: [value for _, value in feed] for name, feed in found.items()} == {
        "text": [10_050, 9_096],
        "mark": [1.5, 2],
        "true": [1.234, 5],
    }


def test_text_that_could_be_thousands_is_not_read_in_silence(notes):
    rows = [("time", "lag"), (T, "10.050"), (T + 1, "9.096")]
    assert "give --decimal comma" in notes(workbook(data=rows))


@pytest.mark.parametrize("far", ["XFD1", "XFD3", "A50000"])
def test_a_cell_that_is_only_formatted_is_no_part_of_the_table(samples, far):
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(data=ROWS))), io.BytesIO()
    book["data"][far].number_format = "0.00"
    book.save(buffer)
    assert samples(buffer.getvalue()) == EXPECTED
