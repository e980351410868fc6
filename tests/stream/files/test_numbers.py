import pytest
from hypothesis import given
from hypothesis import strategies as st


def column(cells, separator=","):
    return f"time{separator}lag\n" + "".join(f'{n}{separator}"{c}"\n' for n, c in enumerate(cells))


@pytest.fixture(scope="session")
def values(recording):
    def load(cells, separator=",", **options):
        return recording(column(cells, separator), **options).feeds[0].values.tolist()

    return load


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1,5", "2", "0,125"], ";", [1.5, 2, 0.125]),
        (["1,5", "2,25"], ",", [1.5, 2.25]),
        (["1.234,5", "1.234", "12"], ";", [1234.5, 1234, 12]),
        (["1.234.567", "1.234"], ";", [1234567, 1234]),
        (["1.230", "987"], ";", [1230, 987]),
        (["1,234.5", "1,234"], "\t", [1234.5, 1234]),
        (["1,234", "987"], ",", [1234, 987]),
        (["1.234", "987"], ",", [1.234, 987]),
        (["1.234", "5.678"], "\t", [1.234, 5.678]),
        (["1,234", "5,678"], ";", [1.234, 5.678]),
        (["1,234", "5678"], "\t", [1.234, 5678]),
        (["1 234,5", "1\u00a0234", "1\u202f234"], ";", [1234.5, 1234, 1234]),
        (["1'234.5", "1\u2019234"], ";", [1234.5, 1234]),
        (["12,34,567", "5"], ",", [1234567, 5]),
        (["1,5E+03", "2e-1"], ";", [1500, 0.2]),
        (["\u22125", "(6)", "7-", "+8", " 9 ", "\uff11\uff12"], ",", [-5, -6, -7, 8, 9, 12]),
        (["950", "1.1 K", "2k", "3.5 Mil", "1 Bil"], ",", [950, 1100, 2000, 3.5e6, 1e9]),
        (["1.2 K", "3 K"], ",", [1200, 3000]),
        (["1,2 K", "900"], ";", [1200, 900]),
        (["1K", "2M", "3B"], ",", [1e3, 2e6, 3e9]),
        (["0", "800 ms", "1.5 s", "2 mins"], ",", [0, 0.8, 1.5, 120]),
        (["800 ms", "900 ms"], ",", [800, 900]),
        (["512 B", "1 KiB", "2 MB"], ",", [512, 1024, 2e6]),
        (["2 MiB", "3 MiB"], ",", [2**21, 3 * 2**20]),
        (["900 req/s", "1.2K req/s"], ",", [900, 1200]),
        (["1 message", "5 messages"], ",", [1, 5]),
        (["1 Message", "5 Messages"], ",", [1, 5]),
        (["5%", "7.5 %"], ",", [5, 7.5]),
        (["1", "NA", "null", "", "NaN", "#N/A", "-", "#DIV/0!", "None", "Inf", "2"], ",", [1, 2]),
    ],
)
def test_spellings(values, cells, separator, expected):
    assert values(cells, separator) == expected


@pytest.mark.parametrize(("cell", "separator"), [("1,234", "\t"), ("1.234", ";")])
def test_a_doubtful_mark_names_the_flag(values, refusal, cell, separator):
    message = refusal(column(["12", cell], separator))
    assert f"line 3: '{cell}'" in message
    assert "--decimal" in message
    readings = {values(["12", cell], separator, decimal=mark)[1] for mark in ("point", "comma")}
    assert readings == {1.234, 1234}


def test_a_mark_taken_from_convention_is_noted(notes):
    assert "'1,234' is read as thousands" in notes(column(["1,234", "987"]))


def test_another_column_settles_the_mark(samples):
    assert samples("time;a;b\n0;1.234;0,5\n1;7;1\n")["a"] == [(0, 1234), (1, 7)]


@pytest.mark.parametrize("odd", ["1,5", "1.2.3", "5 m", "(5", "1 2", "0x10", "5 Kg"])
def test_a_cell_unlike_the_others_is_refused(refusal, odd):
    assert f"line 4: '{odd}'" in refusal(column(["0.5", "2.5", odd, "3.5"]))


def test_dropped_values_are_counted(notes):
    said = notes(column(["1", "NA", "", "1e999", "2"]))
    assert "1 infinite value in column 'lag' (first: line 5)" in said
    assert "3 empty or missing values" in said


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    st.sampled_from(",;\t"),
)
def test_any_amount_in_any_locale(values, cents, marks, separator):
    local = str.maketrans(",.", marks)
    cells = [f"{amount / 100:,.2f}".translate(local) for amount in cents]
    assert values(cells, separator) == [amount / 100 for amount in cents]


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("odd", ["1.5", "1,5", "1.230", "1,230", " 7 ", "NA", "1e3", "2 K", "-inf"])
def test_an_odd_cell_reads_the_same_wherever_it_stands(values, odd, separator):
    plain = ["12"] * 300
    assert values([*plain, odd], separator)[::-1] == values([odd, *plain], separator)


@pytest.mark.parametrize("odd", ["12abc", "1.2.3", "1 2", "0x10", "1_000", "--1"])
def test_a_bad_cell_far_down_is_refused(refusal, odd):
    content = "time;lag\n" + "".join(f"{n};12\n" for n in range(300)) + f"300;{odd}\n"
    assert f"line 302: '{odd}'" in refusal(content)
    assert f"line 302: '{odd}'" in refusal(content.replace(";", ","))
