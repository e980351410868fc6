import pytest

T = 1_705_312_800  # 2024-01-15 10:00 UTC
ROWS = "2024-01-15 10:00:00,3\n2024-01-15 10:01:00,5\n2024-01-15 10:02:00,4\n"
CLEAN = "time,lag\n" + ROWS
SAMPLES = [(T, 3), (T + 60, 5), (T + 120, 4)]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", "   ").replace("15 ", "15T"),
        "date time lag\n" + ROWS.replace(",", " "),
        "Date,Time,lag\n" + ROWS.replace(" ", ","),
        CLEAN.replace("\n", ",\n"),
        "time,lag\n" + ROWS.replace("\n", ",,\n"),
        '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
        '"' + CLEAN.replace("\n", '"\n"')[:-1],
        CLEAN + "\nSource: the dashboard\n",
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        '"sep=,"\n' + CLEAN,
        "Lag of orders, last month\n\n" + CLEAN,
        "Exported,2024-02-01\nBy,ops\nRows,3\n,\n" + CLEAN,
        "# Lag, in messages, of orders\n" + CLEAN,
        "# time,lag\n" + ROWS,
        "When,Kafka\ntime,lag\n" + ROWS,
        "time,lag\n[UTC],[msgs]\n" + ROWS,
        "time,lag\nUTC,messages\n" + ROWS,
        "\n\n" + CLEAN.replace("\n", "\n\n,\n  \n"),
        CLEAN.replace(",5\n", ",5\n# restarted, twice, here\n"),
        CLEAN.replace(",5\n", ",5\n\ufefftime,lag\n"),
        CLEAN + "Total,12\n",
        " time | lag\n------+-----\n" + ROWS.replace(",", " | ") + "(3 rows)\n",
        "| time | lag |\n|---|---|\n|" + ROWS.replace(",", "|").replace("\n", "|\n|")[:-1],
        "time,lag,remark\n" + ROWS.replace(",5\n", ',5,a 5" disk\n'),
        "time,lag,remark\n" + ROWS.replace(",5\n", ',5,"two\nlines"\n'),
        ",time,lag\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.splitlines())),
        "time,lag\n" + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS.splitlines(), 1)),
        "time,lag\n" + "\n".join(reversed(ROWS.splitlines())),
    ],
)
def test_the_same_table_laid_out_in_any_way(samples, content):
    assert samples(content) == {"lag": SAMPLES}


def test_no_header(samples):
    assert samples(ROWS) == samples("A title\n" + ROWS) == {"value": SAMPLES}
    assert samples("1700000000,1,2\n1700000001,3,4\n").keys() == {"column_2", "column_3"}
    assert samples("7,1700000000\n9,1700000001\n") == {"value": [(1700000000, 7), (1700000001, 9)]}
    assert samples("0 7\n0.5 3\n1 4\n") == {"value": [(0, 7), (0.5, 3), (1, 4)]}


def test_a_first_row_is_never_taken_for_the_header(samples, refusal):
    assert samples(ROWS.replace(",3", ",NA")) == {"value": SAMPLES[1:]}
    assert "line 1: 'oops'" in refusal(ROWS.replace(",3", ",oops"))
    assert "line 2: 'soon'" in refusal(CLEAN.replace("2024-01-15 10:00:00", "soon"))


def test_numbers_and_repeats_as_names(samples):
    assert list(samples("time,0,1\n5,7,8\n6,7,8\n")) == ["0", "1"]
    assert list(samples("time,lag,lag\n5,7,8\n6,7,8\n")) == ["lag", "lag_3"]
    assert list(samples("time,^a.*$,*\n5,7,8\n6,7,8\n")) == ["^a.*$", "*"]


def test_what_is_passed_over_is_noted(notes):
    assert notes(CLEAN) == ""
    assert "above the table: 'Report'" in notes("Report\n" + CLEAN)
    assert "totals or remarks (first: line 5)" in notes(CLEAN + "Total,12\n")
    assert "1 row with no time (first: line 5)" in notes(CLEAN + ",12\n")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("2024-01-15 10:00:30,many", "'many' in column 'lag' is not a number"),
        ("2024-01-15 10:00:30,12abc", "'12abc' in column 'lag' is not a number"),
        ("2024-01-35 10:00:30,1", "'2024-01-35 10:00:30' in column 'time' is not a time"),
        ("garbage", "'garbage' in column 'time' is not a time"),
        ("2024-01-15 10:00:30,1,5", "the row has more cells than the table's 2"),
    ],
)
def test_a_bad_row_is_named_by_its_line_or_skipped_on_request(refusal, recording, bad, cause):
    content = "Title\n\n" + CLEAN.replace(",3\n", f",3\n\n{bad}\n")
    assert f"feed, line 6: {cause}" in refusal(content)
    found = recording(content, skip_bad_rows=True)
    assert found.feeds[0].values.tolist() == [3, 5, 4]
    assert "skipped 1 bad row (first: line 6" in "".join(found.notes)


def test_a_bad_row_at_either_end_is_no_remark(refusal):
    assert "line 5: 'not'" in refusal(CLEAN + "not,a row\n")
    assert "line 2: 'not'" in refusal("time,lag\nnot,a\n" + ROWS)


def test_a_second_table_is_not_mixed_into_the_first(refusal):
    assert "line 3: a table with other columns" in refusal("time,a,b\n1,2,3\ntime,b,a\n2,3,2\n")


def test_lines_inside_quotes_count(refusal):
    assert "line 5:" in refusal('time,lag,note\n1,2,"a\nb\nc"\n2,x,\n3,4,\n')


def test_an_open_quote_does_not_swallow_the_file(refusal):
    assert "line 3: a quote" in refusal('time,lag,note\n1,2,\n2,3,"oops\n3,4,\n4,5,\n')


def test_only_a_header(refusal):
    assert "no rows" in refusal("time,lag\n")
