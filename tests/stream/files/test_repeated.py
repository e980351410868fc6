import pytest

T = 1_790_000_040
HEADER = "GROUP TOPIC PARTITION CURRENT-OFFSET LOG-END-OFFSET LAG CONSUMER-ID HOST CLIENT-ID"


def described(run, partitions):
    """What Kafka's tool prints. The consumer is gone in the third run, and another follows."""
    member = "- - -" if run == 2 else f"c-{run // 2}-3fc8 /10.0.0.{run // 2} c-{run // 2}"
    lines = ["Consumer group 'billing' has no active members."] if run == 2 else []
    rows = [
        f"billing orders {part} {10 * run} {11 * run + part} {run + part} {member}"
        for part in range(partitions)
    ]
    lines += ["", *("".join(cell.ljust(17 + run) for cell in r.split()) for r in [HEADER, *rows])]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("partitions", [1, 2, 250])
def test_a_stream_of_lag_for_each_partition(recording, partitions):
    found = recording("".join(described(run, partitions) for run in range(5)), interval=30)
    assert len(found.feeds) == partitions
    for part, feed in enumerate(found.feeds):
        assert feed.name == f'LAG{{PARTITION="{part}",TOPIC="orders"}}'
        assert feed.times.tolist() == [0, 30, 60, 90, 120]
        assert feed.values.tolist() == [run + part for run in range(5)]
        assert (feed.flows["arrived"] - feed.flows["completed"] == feed.values).all()
    assert "no active members" in "".join(found.notes)


def test_without_times_it_asks_for_the_interval(refusal):
    assert "--interval" in refusal("".join(described(run, 40) for run in range(3)))


@pytest.mark.parametrize("stamp", ["Mon Sep 21 14:{m}:00 UTC 2026", "== 2026-09-21T14:{m}Z", "{t}"])
def test_a_date_above_each_run_is_its_time(samples, stamp):
    runs = (
        f"{stamp.format(m=14 + run**2, t=T + 60 * run**2)}\n{described(run, 2)}" for run in range(4)
    )
    first, _ = samples("".join(runs)).values()
    assert first == [(T + 60 * run**2, run) for run in range(4)]


def test_other_tools_too(samples):
    runs = (
        f"Timeout: 60.0 seconds ...\nListing queues for vhost / ...\nname\tmessages\na\t{n}\nb\t7\n"
        for n in range(3)
    )
    assert samples("".join(runs), interval=5) == {
        "a": [(0, 0), (5, 1), (10, 2)],
        "b": [(0, 7), (5, 7), (10, 7)],
    }


def test_a_wide_header_that_changes_is_refused_and_does_not_hang(refusal):
    """A search for the header must not try each way to share out each run of spaces."""
    first, *later = (described(run, 2).replace("  ", " " * 10) for run in (0, 1, 3))
    assert "line" in refusal(first.replace("CLIENT-ID", "CLIENT-NAME") + "".join(later), interval=5)
