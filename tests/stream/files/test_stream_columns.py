"""Which columns name streams, and the times of streams whose rows have none."""

import json

import numpy as np
import pytest

T, COUNT = 1_790_000_000, 120
CHANCE = np.random.default_rng(1)
HIGH, LOW = (CHANCE.poisson(level, COUNT).tolist() for level in (900, 15))


def values(found):
    return [[value for _, value in feed] for feed in found.values()]


@pytest.mark.parametrize("order", ["by time", "by item"])
@pytest.mark.parametrize("stagger", [0, 1])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("clock,value,itemid", "{t},{v},{i}"),
        ("itemid\tclock\tvalue\tns", "{i}\t{t}\t{v}\t{t}"),
        ("time,depth,queueID", "{t},{v},{i}"),
        ("", '{{"itemid":"{i}","clock":"{t}","value":"{v}","ns":"{v}1"}}'),
    ],
)
def test_a_stream_for_each_item(samples, header, row, stagger, order):
    rows = [
        (T + 60 * at + stagger * item, 23_296 + item, value)
        for item, feed in enumerate((HIGH, LOW))
        for at, value in enumerate(feed)
    ]
    rows = sorted(rows) if order == "by time" else rows
    content = "\n".join([header, *(row.format(t=t, i=i, v=v) for t, i, v in rows)])
    assert values(samples(content)) == [HIGH, LOW]


@pytest.mark.parametrize(("header", "first"), [("time,x,z", 700), ("", 700), ("t,x,probe_id", 1)])
def test_numbers_that_go_round_with_levels_of_their_own(samples, header, first):
    rows = (
        f"{T + 60 * at},{HIGH[at]},{first}\n{T + 60 * at + 1},{LOW[at]},{first + 1}"
        for at in range(COUNT)
    )
    assert values(samples("\n".join([header, *rows]))) == [HIGH, LOW]


def test_a_sawtooth_or_a_restart_does_not_split_a_stream(samples):
    rows = (f"{at},{at % 4},{at % 4 * 9},{900 + at // 50}" for at in range(COUNT))
    assert list(samples("\n".join(["time,a,b,pid", *rows]))) == ["a", "b"]


@pytest.mark.parametrize("each_second", [1, 3])
@pytest.mark.parametrize(
    ("field", "texts"),
    [
        ("url", np.arange(600) % 50),
        ("name", np.arange(600)),
        ("pod", np.arange(600) // 2),
        ("seite", CHANCE.integers(0, 100, 600)),
        ("page", CHANCE.integers(0, 30, 600)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_text_that_changes_on_every_line_is_no_label(samples, field, texts, each_second):
    lags = np.random.default_rng(2).poisson(20, 600).tolist()
    records = (
        {"time": T + at // each_second, "lag": lags[at], field: f"/orders/{text}"}
        for at, text in enumerate(texts)
    )
    assert list(samples("\n".join(map(json.dumps, records)))) == ["lag"]


def test_many_queues_that_report_when_they_like_are_kept_apart(samples):
    queues = np.random.default_rng(3).integers(0, 30, 900)
    rows = (f"{at},q{queue},{50 * queue + at % 3}" for at, queue in enumerate(queues))
    assert len(samples("\n".join(["time,wer,n", *rows]))) == 30


def test_a_column_that_is_asked_for_is_no_label(samples):
    content = "time,partition,n\n" + "".join(f"{t},{t % 2},{t % 5}\n" for t in range(20))
    assert list(samples(content, columns=["partition"])) == ["partition"]


@pytest.mark.parametrize("rows", ["a,1 b,7 a,2 b,8 a,3 b,9", "a,1 a,2 a,3 b,7 b,8 b,9"])
def test_the_interval_is_each_streams_own(samples, rows):
    assert samples("\n".join(["queue,lag", *rows.split()]), interval=15) == {
        "a": [(0, 1), (15, 2), (30, 3)],
        "b": [(0, 7), (15, 8), (30, 9)],
    }


def test_a_stream_that_starts_late_or_misses_a_round_stays_in_step(samples):
    rounds = "a,0 b,0   a,1   a,2 b,2 c,2   a,3 b,3 c,3"
    found = samples("\n".join(["queue,lag", *rounds.split()]), interval=1)
    assert found == {
        "a": [(0, 0), (1, 1), (2, 2), (3, 3)],
        "b": [(0, 0), (2, 2), (3, 3)],
        "c": [(2, 2), (3, 3)],
    }


@pytest.mark.parametrize("footer", ["Total,27", "\nGrand total,27\nAverage,4.5\n"])
def test_totals_below_a_table_without_times_are_no_samples(samples, notes, footer):
    long = f"queue,lag\na,1\nb,7\na,2\nb,8\n{footer}"
    assert samples(long, interval=1) == {"a": [(0, 1), (1, 2)], "b": [(0, 7), (1, 8)]}
    assert "of totals" in notes(long, interval=1)
    wide = f"remark,lag\nfine,1\nfine,2\nfine,1\n{footer}"
    assert list(samples(wide, interval=1).values()) == [[(0, 1), (1, 2), (2, 1)]]


def test_a_stream_that_is_called_total_keeps_its_last_sample(samples):
    found = samples("queue,lag\na,1\ntotal,7\na,2\ntotal,8", interval=1)
    assert found["total"] == [(0, 7), (1, 8)]


def test_a_bad_first_row_is_not_taken_for_the_header(refusal):
    message = refusal("queue,lag\na,about 1\nb,7\na,2\nb,8\na,3\nb,9", interval=1)
    assert "line 2: 'about 1' in column 'lag'" in message
