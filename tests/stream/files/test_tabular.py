import pytest

from queuewatch.stream.files import ReadOptions, read_rows

A, B = [(10, 1), (20, 3), (30, 1)], [(10, 7), (20, 5), (30, 9)]
WIDE = "time,a,b\n10,1,7\n20,3,5\n30,1,9\n"


def long(header, row, by_time=True):
    rows = [(t, name, value) for name, feed in (("a", A), ("b", B)) for t, value in feed]
    lines = (row.format(t=t, s=s, v=v, n=ord(s)) for t, s, v in (sorted(rows) if by_time else rows))
    return "\n".join([header, *lines])


@pytest.mark.parametrize("by_time", [True, False])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,stream,value", "{t},{s},{v}"),
        ("Series;Time;Value", "{s};{t};{v}"),
        ("time,warteschlange,tiefe", "{t},{s},{v}"),
        ("time,host,queue,status,depth", "{t},web,{s},ok{v},{v}"),
    ],
)
def test_long_is_the_same_as_wide(samples, header, row, by_time):
    assert samples(long(header, row, by_time)) == samples(WIDE) == {"a": A, "b": B}


def test_long_with_several_values_or_keys(samples):
    assert list(samples(long("time,queue,lag,cpu", "{t},{s},{v},1"))) == [
        'lag{queue="a"}',
        'cpu{queue="a"}',
        'lag{queue="b"}',
        'cpu{queue="b"}',
    ]
    assert samples(long("time,metric,host,value", "{t},lag,{s},{v}")) == {
        'lag{host="a"}': A,
        'lag{host="b"}': B,
    }


@pytest.mark.parametrize("key", ["partition", "queue", "p"])
def test_a_number_can_name_the_stream(samples, key):
    found = samples(long(f"time,{key},lag", "{t},{n},{v}"))
    assert found == {f'lag{{{key}="97"}}': A, f'lag{{{key}="98"}}': B}


def test_streams_that_never_share_a_time(samples):
    content = "time,who,n\n" + "".join(f"{t},{'ab'[t % 2]},{t % 5}\n" for t in range(20))
    assert list(samples(content)) == ["a", "b"]


def test_partitions_that_never_share_a_time(samples):
    content = "time,partition,n\n" + "".join(f"{t},{t % 2},{t % 5}\n" for t in range(20))
    assert list(samples(content)) == ['n{partition="0"}', 'n{partition="1"}']


def test_a_state_that_is_counted_at_every_time_names_streams(samples):
    assert samples(long("time,state,count", "{t},{s},{v}")) == {"a": A, "b": B}


def test_a_remark_does_not_split_a_stream(samples, notes):
    content = "time,lag,mood\n" + "".join(f"{t},{t % 5},{'ab'[t // 10]}\n" for t in range(20))
    assert list(samples(content)) == ["lag"]
    assert "'mood' (text); --stream-column" in notes(content)
    assert list(samples(content, stream_columns=["mood"])) == ["a", "b"]


def test_choosing(samples, refusal):
    assert samples(WIDE, columns=["B"]) == {"b": B}
    assert samples(long("time,stream,value", "{t},{s},{v}"), columns=["b"]) == {"b": B}
    both = long("time,queue,lag,cpu", "{t},{s},{v},1")
    assert list(samples(both, columns=["lag"])) == ['lag{queue="a"}', 'lag{queue="b"}']
    assert list(samples(both, columns=["lag", '*"b"}'])) == ['lag{queue="b"}']
    assert "'c' matches no column or stream: there are 'a', 'b'" in refusal(WIDE, columns=["c"])
    assert "there are 'time', 'a', 'b'" in refusal(WIDE, time_column="when")
    assert "holds the times" in refusal(WIDE, columns=["time"])


def test_a_column_that_was_not_asked_for_may_be_bad(samples):
    assert samples(WIDE.replace("5", "oops"), columns=["a"]) == {"a": A}


def test_bookkeeping_columns_are_left_out_unless_asked_for(samples, notes):
    content = ",index,timestamp,minutes,lag,Label,regime\n" + "".join(
        f"{n},{n + 3},{60 * n},{n},{n},{n % 2},0\n" for n in range(5)
    )
    assert list(samples(content)) == list(samples(content + "Total,,,,10,2,")) == ["lag"]
    assert "'index' (row numbers), 'minutes' (times), 'Label' (labels)" in notes(content)
    assert list(samples(content, columns=["label"])) == ["Label"]


def test_true_and_false_are_read_when_asked_for(samples):
    assert samples("time,up\n1,True\n2,\n3,false\n", columns=["up"]) == {"up": [(1, 1), (3, 0)]}


def test_a_queue_of_zeros_and_ones_is_a_queue(samples):
    assert list(samples("time,queue,wait_time\n1,0,5\n2,1,6\n3,0,7\n")) == ["queue", "wait_time"]


def test_two_different_times_name_the_flag(samples, refusal):
    content = "sent,stored,lag\n" + "".join(f"2024-01-0{n},2024-02-0{n},5\n" for n in (1, 2))
    assert "--time-column" in refusal(content)
    assert samples(content, time_column="sent")["lag"][0] == (1_704_067_200, 5)


def test_other_dates_and_clocks_do_not_take_the_place_of_the_time(samples):
    assert samples("ts,oldest,lag\n1700000000,2020-01-01 10:00,5\n") == {"lag": [(1700000000, 5)]}
    assert samples("date,wait,lag\n1970-01-02,00:05:00,5\n") == {"lag": [(86_400, 5)]}


def test_a_growing_queue_named_by_a_number_is_no_index(samples):
    assert list(samples("time,0,1\n1,1,5\n2,2,6\n3,3,7\n")) == ["0", "1"]


def test_no_times(samples, notes, refusal):
    assert samples("lag\n4\n\n2\n") == {"lag": [(0, 4), (2, 2)]}
    assert "--interval" in notes("4\n2\n")
    assert samples(",lag\n0,4\n1,2\n", interval=15) == {"lag": [(0, 4), (15, 2)]}
    assert "--time-column" in refusal("a,b\n4,1\n2,7\n5,3\n")
    assert samples("a,b\n4,1\n2,7\n5,3\n", interval=2)["b"] == [(0, 1), (2, 7), (4, 3)]


def test_order_and_repeats(samples, notes):
    content = "time,q\n1,5\n3,7\n2,6\n3,7\n4,1\n4,8\n5,9\n"
    assert samples(content) == {"q": [(1, 5), (2, 6), (3, 7), (4, 8), (5, 9)]}
    said = notes(content)
    assert "sorted 1 row" in said
    assert "1 duplicate sample" in said
    assert "1 sample whose time comes again with another value (first: 4)" in said


def test_joined_series_keep_their_own_times(samples, notes):
    content = "time,a,b,c\n1,5,,\n2,,6,\n3,7,,\n"
    assert samples(content) == {"a": [(1, 5), (3, 7)], "b": [(2, 6)]}
    assert "'c' (empty)" in notes(content)


def test_a_column_that_starts_late(samples):
    content = "time,a,b\n" + "".join(f"{t},1,{5 if t == 997 else 'null'}\n" for t in range(1_000))
    assert samples(content)["b"] == [(997, 5)]


def test_every_row_as_a_job(tmp_path):
    path = tmp_path / "jobs.csv"
    path.write_text("time,size\n5,2\n1,3\n5,4\n")
    [jobs] = read_rows(path, ReadOptions(columns=("size",))).feeds
    assert (jobs.times.tolist(), jobs.values.tolist()) == ([1, 5, 5], [3, 2, 4])
    path.write_text("5\n5\n7\n")
    [jobs] = read_rows(path).feeds
    assert (jobs.times.tolist(), jobs.values.tolist()) == ([5, 5, 7], [1, 1, 1])
