import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.flows import ROLES

T = 1_790_000_000
ROWS = [(T, 2, 10, 8), (T + 10, 4, 15, 11), (T + 20, 1, 19, 18)]
FLOWS = {"arrived": [10, 15, 19], "completed": [8, 11, 18]}


def table(header, row="{t},{n},{a},{c}"):
    return "\n".join([header, *(row.format(t=t, n=n, a=a, c=c) for t, n, a, c in ROWS)])


@pytest.fixture(scope="session")
def flows(recording):
    """Each stream's flows, with None where one is not known."""

    def load(content, **options):
        return {
            feed.name: {
                role: [None if np.isnan(value) else value for value in column]
                for role, column in feed.flows.items()
            }
            for feed in recording(content, **options).feeds
        }

    return load


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (table("time,orders,arrived,completed"), "orders"),
        (table("seconds,Lag,Arrived,Completed Total"), "Lag"),
        (table("time,queue,length,arrived,completed", "{t},a,{n},{a},{c}"), "a"),
        (table("time,metric,value", "{t},lag,{n}\n{t},arrived,{a}\n{t},completed,{c}"), "lag"),
        (table("", '{{"time":{t},"value":{n},"arrived":{a},"completed":{c}}}'), "value"),
        (table("", "q,n=a lag={n},arrived={a},completed={c} {t}"), 'q.lag{n="a"}'),
        (table("", "q.a.lag {n} {t}\nq.a.arrived {a} {t}\nq.a.completed {c} {t}"), "q.a.lag"),
    ],
)
def test_columns_named_after_a_role(flows, notes, content, name):
    assert flows(content) == {name: FLOWS}
    assert "taken as flows" in notes(content)


def test_counts_are_neither_times_nor_an_event_log(flows):
    assert flows(table("arrived,completed,lag", "{a},{c},{n}"), interval=5) == {"lag": FLOWS}


def test_each_flow_goes_to_its_own_length(flows):
    content = table("time,a,a_eu,b_lag,b_cpu,a_arrived,b.completed", "{t},{n},1,2,3,{a},{c}")
    assert flows(content) == {
        "a": {"arrived": FLOWS["arrived"]},
        "a_eu": {},
        "b_lag": {"completed": FLOWS["completed"]},
        "b_cpu": {},
    }


def test_a_flow_of_several_lengths_is_not_guessed(flows, notes, refusal):
    content = table("time,orders,emails,consumers")
    assert flows(content) == {"orders": {}, "emails": {}, "consumers": {}}
    assert "name one with --column" in notes(content)
    assert flows(content, columns=["emails"]) == {"emails": {"consumers": [8, 11, 18]}}
    assert "with --column" in refusal(content, flows={"age": "consumers"})


def test_a_role_that_is_alone_or_asked_for_is_watched(flows):
    assert flows("time,age\n1,5\n2,6\n") == {"age": {}}
    content = table("time,lag,arrival_rate,age")
    assert list(flows(content, columns=["lag", "age"])) == ["lag", "age"]
    assert flows(content, all_columns=True) == {"lag": {}, "arrival_rate": {}, "age": {}}
    assert list(flows("time,queue,n\n1,waiting,5\n1,completed,6\n")) == ["waiting", "completed"]


def test_the_flag_names_any_column(flows, refusal):
    content = table("time,lag,in,out")
    assert flows(content, flows={"arrived": "in", "completed": "OUT"}) == {"lag": FLOWS}
    assert "'gone' matches no numbers: there are 'lag'" in refusal(content, flows={"age": "gone"})
    assert "no length beside it" in refusal("time,lag\n1,2\n", flows={"age": "lag"})
    both = {"arrived": "in", "completed": "in"}
    assert "gives 'in' two roles: arrived and completed" in refusal(content, flows=both)
    assert "matches both" in refusal(table("time,lag,x1,x2"), flows={"age": "x*"})


def test_a_series_serves_each_length_that_has_its_labels(flows):
    def series(name, delay, values, **labels):
        pairs = [[T + 10 * at + delay, str(value)] for at, value in enumerate(values)]
        return {"metric": {"__name__": name, **labels}, "values": pairs}

    answer = [
        series("lag", 0, [1, 2, 3], group="x", topic="a"),
        series("lag", 0, [1, 2, 3], group="y", topic="a"),
        series("lag", 0, [1, 2, 3], group="x", topic="b"),
        series("offset", 2, [7, 8], topic="a"),
    ]
    found = flows(json.dumps(answer), flows={"arrived": "offset"}, columns=["lag"])
    assert list(found.values()) == [{"arrived": [7, 8, None]}] * 2 + [{}]


def test_counts_for_each_period_are_not_running_counts(flows, notes):
    content = "time,lag,completed\n" + "".join(f"{t},1,{5 + t % 2}\n" for t in range(20))
    assert flows(content) == {"lag": {}}
    assert "--flow completion_rate=completed" in notes(content)
    assert list(flows(content, flows={"completion_rate": "completed"})["lag"]) == [
        "completion_rate"
    ]


def test_a_flagged_count_that_does_not_run_is_taken_with_a_warning(flows, notes):
    counts = [5 + t % 2 for t in range(20)]
    content = "time,lag,done\n" + "".join(f"{t},1,{n}\n" for t, n in enumerate(counts))
    assert flows(content, flows={"completed": "done"}) == {"lag": {"completed": counts}}
    assert "'done' may give false alarms" in notes(content, flows={"completed": "done"})


@pytest.mark.parametrize(
    ("column", "seconds"),
    [
        ("age_seconds", 500),
        ("age_ms", 0.5),
        ("Age (ms)", 0.5),
        ("age_milliseconds", 0.5),
        ("age_minutes", 30_000),
        ("age_hours", 1_800_000),
    ],
)
def test_an_age_is_read_in_the_unit_of_its_name(flows, column, seconds):
    for flag in ({}, {"age": column}):
        assert flows(f"time,lag,{column}\n1,5,500\n", flows=flag) == {"lag": {"age": [seconds]}}


def test_an_age_is_in_seconds(flows):
    assert flows("time,lag,age\n1,5,2 min\n") == {"lag": {"age": [120]}}
    assert flows("time,lag,old_ms\n1,5,500\n", flows={"age": "old_ms"}) == {"lag": {"age": [0.5]}}


@given(st.data(), st.sampled_from(ROLES))
def test_a_flow_stays_with_its_row(flows, data, role):
    cell = st.none() | st.integers(0, 99)
    rows = data.draw(st.dictionaries(st.integers(0, 50), st.tuples(cell, cell), max_size=12))
    rows[51] = (1, 1)
    lines = [f"{time},{length},{flow}" for time, (length, flow) in rows.items()]
    found = flows("\n".join(["time,lag,x", *lines]), flows={role: "x"})
    expected = [flow for _, (length, flow) in sorted(rows.items()) if length is not None]
    assert found == {"lag": {role: expected}}
