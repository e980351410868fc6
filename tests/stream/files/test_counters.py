import numpy as np
import pytest

CHANCE = np.random.default_rng(1)
STEADY = CHANCE.poisson(20, 300)
GROWING = np.cumsum(CHANCE.poisson(50, 300))


def table(**columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)])


def timed(**columns):
    return table(time=range(300), **columns)


@pytest.mark.parametrize(
    "name", ["requests_total", "messages_processed", "offset", "total", "message_id", "jobId"]
)
@pytest.mark.parametrize("values", [GROWING, GROWING % 9_000], ids=["rising", "reset"])
def test_counters_and_ids_are_left_out_unless_asked_for(samples, notes, name, values):
    content = timed(lag=STEADY, **{name: values})
    assert list(samples(content)) == ["lag"]
    assert repr(name) in notes(content)
    assert list(samples(content, columns=[name])) == [name]


@pytest.mark.parametrize(
    "name", ["lag", "orders", "value", "paid", "messages_total", "pending_total", "jobs_count"]
)
@pytest.mark.parametrize("values", [GROWING, np.arange(300)], ids=["unevenly", "by one"])
def test_a_backlog_that_only_grows_is_watched(samples, name, values):
    assert list(samples(timed(**{name: values}))) == [name]
    assert list(samples(timed(emails=STEADY, **{name: values}))) == ["emails", name]


def test_a_doubt_is_noted(notes):
    assert "although they only grow" in notes(timed(orders=GROWING))
    assert notes(timed(backlog=GROWING)) == ""


def test_a_growing_backlog_is_not_the_time(samples):
    assert list(samples(table(orders=GROWING, emails=STEADY), interval=5)) == ["orders", "emails"]
    assert list(samples(table(lag=range(300), cpu=STEADY), interval=5)) == ["lag", "cpu"]


def test_a_queue_that_is_named_like_a_counter_is_watched(samples):
    assert list(samples(timed(lag=STEADY, received=STEADY))) == ["lag", "received"]
    assert list(samples(timed(queue=["sent"] * 300, n=GROWING))) == ["sent"]


def test_counters_among_series(samples, refusal):
    counts = [f'acks_total{{q="a"}} {n} {1_790_000_000 + t}' for t, n in enumerate(GROWING)]
    lengths = [f'lag{{q="a"}} {n} {1_790_000_000 + t}' for t, n in enumerate(STEADY)]
    assert list(samples("\n".join(counts + lengths))) == ['lag{q="a"}']
    assert len(samples("\n".join(counts + lengths), all_columns=True)) == 2
    assert "only running counts" in refusal("\n".join(counts))
