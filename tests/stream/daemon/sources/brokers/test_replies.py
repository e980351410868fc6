"""What adapters make of replies: against queues that keep every job, and against nonsense."""

import json
import math
import random
from collections import deque
from datetime import timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.sources.brokers.ages import Arrivals
from queuewatch.stream.daemon.sources.brokers.kafka_lag import Head, Lag, Offsets, name_stuck
from queuewatch.stream.daemon.sources.brokers.postgres import read_rows
from queuewatch.stream.daemon.sources.brokers.rabbitmq import read_page
from queuewatch.stream.daemon.sources.brokers.rabbitmq_queues import Counters, History, Queue
from queuewatch.stream.daemon.sources.brokers.redis import read_binding
from queuewatch.stream.daemon.sources.brokers.redis_queues import RQ, BullMQ, Celery, Sidekiq
from queuewatch.stream.daemon.sources.brokers.remembered import Remembered
from queuewatch.stream.daemon.sources.brokers.sqs import read_counts
from queuewatch.stream.flows import ROLES

NOW = 1_790_000_000.0
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
JSON = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4
)
TIMES = st.floats(0, 2 * NOW) | st.floats(0, 2_000 * NOW)
JOBS = st.fixed_dictionaries({"enqueued_at": SCALARS | TIMES, "delay": SCALARS | TIMES})
TEXTS = (JOBS | SCALARS | TIMES.map(int)).map(json.dumps) | st.datetimes().map(str)
PAYLOADS = st.none() | st.binary(max_size=8) | TEXTS.map(str.encode)


def converse(queue, now, reply):
    """The readings of a Redis queue, whose commands are answered by `reply`."""
    dialogue, replies = queue.read(now), None
    try:
        while True:
            replies = [reply(*command) for command in dialogue.send(replies)]
    except StopIteration as end:
        return end.value


def assert_sane(reading):
    for role in ("length", *ROLES):
        figure = getattr(reading, role)
        assert figure is None or 0 <= figure < math.inf, reading
    assert reading.age is None or reading.age < NOW - 1e9


@pytest.mark.parametrize("seed", range(5))
def test_ages_are_within_a_poll_or_an_eighth_of_the_truth_in_bounded_memory(seed):
    rng, arrivals, waiting = random.Random(seed), Arrivals(), deque()
    arrived = completed = 0
    arrivals.age(0, 0, 0)
    for now in range(1, 1_500):
        new = sorted(now - rng.random() for _ in range(rng.randrange(1, 12)))
        waiting += new
        served = min(len(waiting), rng.randrange((20, 1, 7, 30)[now // 300 % 4]))
        for _ in range(served):
            waiting.popleft()
        arrived, completed = arrived + len(new), completed + served
        truth = now - waiting[0] if waiting else 0
        assert arrivals.age(now, arrived, completed) == pytest.approx(truth, abs=1, rel=1 / 8)
        assert len(arrivals._times) <= 32


@pytest.mark.parametrize("kind", [Celery, RQ, Sidekiq])
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=30))
def test_a_lists_rates_are_exact_or_unknown(kind, steps):
    queue, jobs, made = kind(b"q"), deque(), 0  # The oldest job is on the left.

    def reply(command, key=None, *arguments):
        stored = list(jobs if kind is RQ else reversed(jobs)) if key == b"q" else []
        if command == "LINDEX":
            return stored[arguments[0]] if stored else None
        if command == "LPOS":
            return stored.index(arguments[0]) if arguments[0] in stored else None
        return len(stored) if command == "LLEN" else None

    converse(queue, NOW, reply)
    for poll, (came, capacity) in enumerate(steps, 1):
        before = len(jobs)
        jobs += [b"%d" % (made := made + 1) for _ in range(came)]
        served = [jobs.popleft() for _ in range(min(capacity, len(jobs)))]
        [reading] = converse(queue, NOW + 2 * poll, reply)
        assert reading.length == len(jobs)
        known = len(served) < before
        rates = (came / 2, len(served) / 2) if known else (None, None)
        assert (reading.arrival_rate, reading.completion_rate) == rates
        assert_sane(reading)


@pytest.mark.parametrize("kind", [RQ, Sidekiq, BullMQ])
@given(st.data())
def test_whatever_a_job_holds_its_queue_has_a_length_and_no_absurd_age(kind, data):
    def reply(command, *_):
        if command in ("LLEN", "ZCARD", "ZCOUNT"):
            return 1
        if command in ("SMEMBERS", "XREVRANGE", "ZRANGEBYSCORE"):
            return []
        if command == "HMGET":
            return [data.draw(PAYLOADS), data.draw(PAYLOADS)]
        return [b"7"] if command == "ZRANGE" else data.draw(PAYLOADS)

    [reading] = converse(kind(b"q"), NOW, reply)
    assert reading.length >= 1
    assert_sane(reading)


OFFSET = st.none() | st.integers(0, 50)


@given(
    st.lists(st.dictionaries(st.integers(0, 3), st.builds(Offsets, OFFSET, OFFSET, st.booleans())))
)
def test_however_kafkas_offsets_move_the_counters_never_go_back(polls):
    lag, counted = Lag("g/t"), (0, 0)
    for poll, offsets in enumerate(polls):
        reading = lag.read(offsets, None, NOW + poll)
        assert_sane(reading)
        if any(each.end is None for each in offsets.values()):
            assert reading.length is None  # A part of a sum is no sample.
        else:
            assert reading.arrived >= counted[0] and reading.completed >= counted[1]
            assert reading.age <= poll
            counted = reading.arrived, reading.completed


def test_a_stalled_partition_sets_the_age_and_a_new_one_is_no_traffic():
    lag = Lag("g/t")
    for poll in range(100):
        offsets = {
            0: Offsets(1_000 * poll, 1_000 * poll + 500),
            1: Offsets(min(poll, 40) * 2, 2 * poll),
        }
        offsets |= {2: Offsets(10**9, 10**9)} if poll > 50 else {}
        reading = lag.read(offsets, 2, NOW + poll)
    assert reading.age == pytest.approx(59, abs=1)
    assert (reading.length, reading.arrived) == (500 + 2 * 59, 1_002 * 99)
    assert name_stuck([lag]) == {"g/t": "Partition 1 is stuck at offset 80."}


def test_a_partition_with_no_commit_counts_only_what_comes_later():
    lag = Lag("g/t")
    lag.read({0: Offsets(None, 500, held=True), 1: Offsets(None, 500)}, 1, NOW)
    assert lag.read({0: Offsets(None, 507), 1: Offsets(None, 900)}, 0, NOW + 1).length == 407


COUNT = st.integers(0, 2**53)
QUEUES = st.fixed_dictionaries(
    {"vhost": st.text(), "name": st.text()},
    optional={
        "messages": COUNT | st.none(),
        "consumers": COUNT,
        "message_stats": st.just([]) | st.fixed_dictionaries({}, optional={"publish": COUNT}),
        "head_message_timestamp": st.sampled_from([None, "", 0, 2**64]) | TIMES,
        "garbage_collection": st.just({}),
    },
)


@given(st.lists(QUEUES, max_size=4))
def test_rabbitmq_may_leave_out_any_figure(items):
    readings, _ = read_page(json.dumps({"items": items, "page_count": 1}).encode(), NOW)
    for item, reading in zip(items, readings, strict=True):
        assert (reading.queue, reading.length) == (
            f"{item['vhost']}/{item['name']}",
            item.get("messages"),
        )
        assert_sane(reading)


@given(JSON.map(json.dumps).map(str.encode) | st.binary())
def test_what_is_not_a_page_of_queues_is_refused_with_a_reason(body):
    with pytest.raises(RemoteError, match="not a list of queues"):
        read_page(body, NOW)


CELLS = SCALARS | st.binary(max_size=3) | st.decimals() | st.timedeltas() | st.datetimes()


@given(st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=3), st.sampled_from([*ROLES, "other"]))
def test_any_rows_are_read_or_refused_with_a_reason(rows, role):
    try:
        readings = read_rows(["queue", "count", role], rows)
    except RemoteError as error:
        assert "the query" in str(error)
    else:
        assert all(isinstance(each.queue, str) and each.queue for each in readings)
        assert all(isinstance(getattr(each, role), float | None) for each in readings)


def test_a_row_has_flows_by_name():
    columns = "queue", "count", "age", "arrived"
    [reading] = read_rows(columns, [("a", 3, timedelta(minutes=2), Decimal(9))])
    assert (reading.length, reading.age, reading.arrived, reading.completed) == (3, 120, 9, None)


@pytest.mark.parametrize(
    ("before", "now", "consumers"),
    [
        ((5, 0), (9, 0), 0),
        ((5, 0), (5, 0), 0),
        (None, (9, 0), None),
        ((0, 0), (9, 0), None),
        ((5, 0), (4, 0), None),
        ((5, 1), (9, 0), None),
        ((5, 0), (9, 1), None),
    ],
)
def test_an_sqs_queue_has_no_consumers_only_if_nobody_touches_its_backlog(before, now, consumers):
    reading = read_counts("q", now, before)
    assert (reading.length, reading.consumers) == (sum(now), consumers)


def test_an_empty_queue_is_remembered_for_a_month():
    remembered, day = Remembered(["stored"]), 86_400
    assert remembered.including(["a", "b"], 0) == ["stored", "a", "b"]
    assert remembered.including(["b"], 29 * day) == ["stored", "a", "b"]
    assert remembered.including([], 31 * day) == ["b"]


def stuck_after(polls, *paces):
    """Each partition gets 10 messages a poll. A pace gives its commit at each poll."""
    lag = Lag("g/t")
    for poll in range(polls):
        offsets = {at: Offsets(pace(poll), 10 * poll, held=True) for at, pace in enumerate(paces)}
        lag.read(offsets, 1, NOW + poll)
    return name_stuck([lag]).get("g/t")


def stops_at(offset):
    return lambda poll: min(10 * poll, offset)


def commits_every(polls, phase):
    return lambda poll: 10 * max(0, poll - (poll + phase) % polls)


@pytest.mark.parametrize(
    ("paces", "said"),
    [
        ([stops_at(999), stops_at(45)], "Partition 1 is stuck at offset 45."),
        ([lambda poll: 3 * poll, stops_at(5)], "Partition 1 is stuck at offset 5."),
        ([stops_at(45), stops_at(55)], None),
        ([stops_at(120), stops_at(15)], None),
        ([stops_at(45)], None),
        ([lambda poll: poll, lambda poll: 9 * poll], None),
        (
            [stops_at(999), *5 * [stops_at(7)]],
            "Partition 1 is stuck at offset 7, partition 2 is stuck at offset 7, "
            "partition 3 is stuck at offset 7, and 2 more are stuck.",
        ),
    ],
    ids=["one", "one, in a backlog", "all", "then all", "the only one", "slow", "many"],
)
def test_a_partition_is_stuck_only_while_others_move(paces, said):
    assert stuck_after(20, *paces) == said


def test_members_that_commit_seldom_and_in_turn_are_not_stuck():
    paces = [commits_every(8, phase) for phase in (0, 2, 4, 6)]
    assert not any(stuck_after(polls, *paces) for polls in range(1, 40))


@given(st.lists(st.tuples(*3 * [st.integers(0, 9)]), max_size=20))
def test_every_kafka_message_is_waiting_or_completed_or_lost(steps):
    lag, log, counts = Lag("g/t"), deque(), {"completed": 0, "lost": 0}
    end = start = committed = 0
    lag.read({0: Offsets(0, 0)}, 1, NOW)
    for poll, (sent, consumed, deleted) in enumerate(steps, 1):
        log += range(end, end := end + sent)
        for _ in range(min(consumed, len(log))):
            committed = log.popleft() + 1
            counts["completed"] += 1
        start = min(end, start + deleted)
        while log and log[0] < start:
            log.popleft()
            counts["lost"] += 1
        head = Head(log[0], NOW) if log else None
        reading = lag.read({0: Offsets(committed, end, start=start, head=head)}, 1, NOW + poll)
        assert (reading.length, reading.arrived) == (len(log), end)
        assert {"completed": reading.completed, "lost": reading.lost} == counts


@pytest.mark.parametrize("seed", range(10))
def test_rabbitmqs_counts_of_different_moments_are_no_loss_below_the_limits(seed):
    rng, history, published, delivered = random.Random(seed), History(), [0], [0]
    for poll in range(200):
        published.append(published[-1] + rng.choice([0, 5, 100, 400]))
        delivered.append(max(published[-2], published[-1] - rng.randrange(300)))
        length = max(0, published[-1] - delivered[-1])
        counters = Counters(rng.choice(published[-2:]), rng.choice(delivered[-2:]))
        limits = {"x-max-length": 1_000, "x-message-ttl": 60_000}
        queue = Queue("v", "q", "classic", length, length, 0, 1, counters, arguments=limits)
        assert history.read(queue, [], False, NOW + 5 * poll, 5).lost == 0


@pytest.mark.parametrize("separator", [b"\x06\x16", b":", b"::", b"|", b"__", b"-"])
@pytest.mark.parametrize("queue", [b"celery", b"mail.eu", b"all_feeds"])
@pytest.mark.parametrize(
    ("key", "pattern"), [(None, b""), (b"a.*", rb"^a\..*?[^\.]$"), (b"k", b"")]
)
def test_celerys_separator_is_read_from_any_binding(separator, queue, key, pattern):
    assert read_binding(separator.join([key or queue, pattern, queue])) == (separator, queue)
