import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


@given(st.lists(st.tuples(st.integers(0, 100), st.integers(0, 30)), min_size=1, max_size=9))
def test_against_counting_by_hand(recording, jobs):
    content = "arrival,departure\n" + "".join(f"{at},{at + stay}\n" for at, stay in jobs)
    [feed] = recording(content, interval=2).feeds
    assert feed.values.tolist() == [sum(a <= t < a + s for a, s in jobs) for t in feed.times]
    assert feed.times[0] <= min(jobs)[0]
    assert feed.values[-1] == 0
    assert feed.flows["arrived"].tolist() == [sum(a <= t for a, _ in jobs) for t in feed.times]
    assert np.array_equal(feed.flows["arrived"] - feed.flows["completed"], feed.values)
    assert feed.arrivals.tolist() == sorted(at for at, _ in jobs)
    assert feed.departures.tolist() == sorted(at + stay for at, stay in jobs)


@pytest.mark.parametrize(
    "header", ["job,Arrival Time,Departure Time", "id,start,end", "id,enqueued_at,finishedAt"]
)
def test_the_usual_names(samples, header):
    assert samples(f"{header}\n1,0,2\n2,1,3\n", interval=1) == {
        "in_system": [(0, 1), (1, 2), (2, 1), (3, 0)]
    }


@pytest.mark.parametrize("start", [0, 1_790_000_000])
@pytest.mark.parametrize(
    "header",
    ["job,submit,start,end", "JobID,SubmitTime,StartTime,EndTime", "cpus,created,begin,job_done"],
)
def test_a_job_counts_from_when_it_is_submitted(samples, header, start):
    jobs = [(0, 0, 2), (1, 2, 4), (2, 4, 5)]
    rows = "".join(f"{n},{start + a},{start + b},{start + c}\n" for n, (a, b, c) in enumerate(jobs))
    [(name, found)] = samples(f"{header}\n{rows}", interval=1).items()
    assert (name, [value for _, value in found]) == ("in_system", [1, 2, 2, 2, 1, 0])


def test_several_times_in_a_row_are_never_gauges(samples, refusal):
    rows = "".join(f"{1_790_000_000 + 9 * n},{1_790_000_009 + 9 * n},{n % 3}\n" for n in range(9))
    assert "--arrival-column" in refusal(f"rang,hung,line\n{rows}")
    assert list(samples(f"start,end,lag\n{rows}")) == ["lag"]
    assert "--time-column" in refusal(f"start,end,orders\n{rows}")
    assert list(samples(f"start,end,orders\n{rows}", columns=["orders"])) == ["orders"]


def test_other_names_need_the_flags(samples, refusal):
    content = "rang,hung up\n2024-01-01 10:00,2024-01-01 10:02\n2024-01-01 10:01,2024-01-01 10:03\n"
    assert "--arrival-column" in refusal(content)
    found = samples(content, arrival_column="rang", departure_column="hung up")
    assert [value for _, value in found["in_system"]] == [1, 2, 1, 0]


def test_counts_of_arrivals_and_departures_are_no_log(samples):
    assert list(samples("time,arrivals,departures\n0,4,5\n1,2,6\n")) == ["arrivals", "departures"]
    assert len(samples("entry_queue,exit_queue\n4,5\n2,6\n4,7\n", interval=1)) == 2


def test_a_job_that_never_left(recording):
    found = recording("arrival,departure\n0,\n1,2\n3,NA\n", interval=1)
    assert found.feeds[0].values.tolist() == [1, 2, 1, 2]
    assert "2 jobs with no departure" in found.notes[0]


def test_each_station_is_a_system(samples):
    found = samples("station,arrival,departure\ncut,0,1\npack,1,3\n", interval=1)
    assert found['in_system{station="pack"}'] == [(1, 1), (2, 1), (3, 0)]


def test_bad_jobs(refusal):
    assert "line 3: 'departure' is before" in refusal("arrival,departure\n0,1\n5,4\n")
    assert "line 3: 'later'" in refusal("arrival,departure\n0,1\n5,later\n6,7\n")


def test_absurd_times_make_no_giant_grid(recording, refusal):
    content = "arrival,departure\n" + "".join(f"{t},{t + 1}\n" for t in range(40))
    assert len(recording(content + "7,1e10\n-1e9,3\n", interval=1).feeds[0].times) == 41
    assert "--interval" in refusal("arrival,departure\n0,1\n2,9e7\n", interval=0.001)


def test_a_job_across_the_repeated_hour(recording):
    content = "arrival,departure\n2024-10-27 02:50,2024-10-27 02:10\n"
    [feed] = recording(content, timezone="Europe/Berlin").feeds
    assert np.array_equal(feed.departures - feed.arrivals, [1_200])
