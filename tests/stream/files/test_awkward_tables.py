"""Tables that are easy to misread, or to refuse with the wrong advice."""

import json

import numpy as np
import pytest

from queuewatch.stream.files import read

T = 1_790_000_000
FIGURES = ["waiting", "running", "scheduled", "agents", "idle", "p50_wait", "p90_wait", "max_wait"]


def lines(records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize(
    "content",
    [
        f"time;lag;load\n{T};10.050;1,5\n{T + 1};9.096;2\n",
        f'time,lag,load\n{T},10.050,"1,5"\n{T + 1},9.096,2\n',
        lines([{"time": T, "lag": "10.050", "load": "1,5"}, {"time": T + 1, "lag": "9.096"}]),
    ],
)
def test_a_decimal_comma_in_one_column_makes_thousands_of_points_in_another(samples, content):
    assert samples(content)["lag"] == [(T, 10_050), (T + 1, 9_096)]


@pytest.mark.parametrize("other", ["192.168.100.101", '"1,200"', '"1,200.5"'])
def test_between_commas_nothing_else_does(samples, other):
    content = f"time,lag,other\n{T},10.050,{other}\n{T + 1},9.096,{other}\n"
    assert samples(content, columns=["lag"]) == {"lag": [(T, 10.05), (T + 1, 9.096)]}


def test_a_sheet_saved_with_all_its_empty_columns(samples):
    rows = ["time,lag", f"{T},3", f"{T + 1},", f"{T + 2},4"]
    content = "".join(f"{row}{',' * 16_382}\n" for row in rows)
    assert samples(content) == {"lag": [(T, 3), (T + 2, 4)]}


def test_the_shared_workbooks_hold_the_same_counts(real_data):
    [text], [far] = (
        read(real_data / f"awkward/{name}.xlsx").feeds
        for name in ("text-counters", "far-formatted-cell")
    )
    assert text.flows["arrived"][0] == 10_050
    assert np.array_equal(text.flows["arrived"], far.flows["arrived"])


def test_a_log_of_jobs_that_are_created_and_deleted(samples, refusal):
    header = "name,cpu_milli,creation_time,deletion_time,scheduled_time\n"
    rows = "a,4000,0,35,0\nb,8000,5,15,8\nc,4000,5,25,\n"
    found = samples(header + rows, interval=10)["in_system"]
    assert found[:4] == [(0, 1), (10, 3), (20, 2), (30, 1)]
    unknown = "name,born,died\na,5,35\nb,0,15\nc,5,25\nd,0,30\n"
    assert "--arrival-column and --departure-column" in refusal(unknown)


def dashboard(queues, nested):
    rng = np.random.default_rng(0)

    def figures():
        return dict(zip(FIGURES, rng.integers(0, 99, len(FIGURES)).tolist(), strict=True))

    times, names = range(T, T + 5), [f"q{n}" for n in range(queues)]
    if nested:
        return lines({"ts": time, "queues": {n: figures() for n in names}} for time in times)
    return lines({"ts": time, "queue": name, **figures()} for time in times for name in names)


@pytest.mark.parametrize("nested", [False, True])
def test_many_figures_of_many_queues_need_a_choice(samples, refusal, nested):
    content = dashboard(30, nested)
    assert "which is the queues' length, among 'waiting', 'running'" in refusal(content)
    assert len(samples(content, columns=["waiting"])) == 30
    assert len(samples(content, all_columns=True)) == 30 * len(FIGURES)
    assert len(samples(dashboard(3, nested))) == 3 * len(FIGURES)


def test_many_queues_on_many_hosts_need_none(samples):
    names = [f"host{host}.{queue}" for host in range(30) for queue in "abcdefgh"]
    assert len(samples(lines({"time": T + at, **dict.fromkeys(names, at)} for at in (0, 1)))) == 240


@pytest.mark.parametrize(
    ("bad", "good", "options"),
    [
        ("time,lag\n1,few\n2,many\n", "3,4\n", {"columns": ["lag"]}),
        ("arrival,departure\n9,1\n8,2\n", "3,4\n", {"arrival_column": "arrival"}),
    ],
)
def test_skipping_is_advised_only_if_a_row_would_be_left(samples, refusal, bad, good, options):
    assert "--skip-bad-rows" not in refusal(bad, **options)
    assert "--skip-bad-rows" in refusal(bad + good, **options)
    assert samples(bad + good, skip_bad_rows=True, **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,lag,lost\n{0},5,0\n{1},6,7\n", {}),
        ("time,lag,expired\n{0},5,0\n{1},6,7\n", {"flows": {"lost": "expired"}}),
        ("time,queue,length,lost\n{0},a,5,0\n{1},a,6,7\n", {}),
        ("jobs 5 {0}\njobs_lost_total 0 {0}\njobs 6 {1}\njobs_lost_total 7 {1}\n", {}),
    ],
)
def test_lost_is_a_flow(recording, content, options):
    [feed] = recording(content.format(T, T + 1), **options).feeds
    assert (feed.values.tolist(), feed.flows["lost"].tolist()) == ([5, 6], [0, 7])


def test_losses_for_each_period_are_not_taken_for_a_running_count(recording):
    found = recording("time,lag,lost\n" + "".join(f"{T + n},5,{n % 2}\n" for n in range(20)))
    assert [feed.flows for feed in found.feeds] == [{}]
    assert "'lost' is left out: it falls too often" in found.notes[0]
