import json
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.daemon.feeding.graphite import read_regular
from queuewatch.stream.daemon.feeding.messages import (
    EARLIEST,
    Refusal,
    passages,
    read_json,
    read_line,
    read_name,
)
from queuewatch.stream.flows import ROLES, as_flows

NOW, LATEST = 1_800_000_000.0, 1_830_000_000.0
times = st.floats(0, LATEST)
values = st.floats(allow_nan=False, allow_infinity=False)
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["time", "value", "other", "arrived", "age"]), inner)
    ),
)


def flows_of(flows):
    return {role: np.array(column, float) for role, column in flows.items()}


def usable(moments, numbers, flows=None):
    """What the engine may be given."""
    moments, numbers = np.array(moments, float, ndmin=1), np.array(numbers, float, ndmin=1)
    in_range = ((moments >= EARLIEST) & (moments <= LATEST)).all()
    return (
        moments.shape == numbers.shape == (len(moments),)
        and in_range
        and not np.isinf(numbers).any()
        and as_flows(flows_of(flows or {}), len(moments)) is not None
    )


@given(times, values)
def test_a_sample_reads_back_exactly(time, value):
    body = json.dumps({"time": time, "value": value}).encode()
    assert read_json(body, NOW, LATEST) == (time, value, {})
    assert read_line(f" q\t{value!r}  {time!r}\r".encode(), NOW, LATEST) == (b"q", time, value)


@given(st.lists(st.tuples(times, values | st.none() | st.just(math.nan))))
def test_arrays_read_back_with_their_missing_values(samples):
    sent = {"time": [time for time, _ in samples], "value": [value for _, value in samples]}
    moments, numbers, _ = read_json(json.dumps(sent).encode(), NOW, LATEST)
    np.testing.assert_array_equal(moments, sent["time"])
    np.testing.assert_array_equal(
        np.array(numbers, dtype=float), np.array(sent["value"], dtype=float)
    )


figures = values | st.none() | st.just(math.nan)


@given(
    st.lists(st.fixed_dictionaries(dict.fromkeys(ROLES, figures))), st.sets(st.sampled_from(ROLES))
)
def test_any_choice_of_flows_reads_back_singly_and_in_arrays(samples, roles):
    def table(document, count):
        return as_flows(flows_of(read_json(json.dumps(document).encode(), NOW, LATEST)[2]), count)

    columns = {role: [sample[role] for sample in samples] for role in roles}
    count = len(samples)
    wanted = as_flows(flows_of(columns), count)
    np.testing.assert_array_equal(
        table({"time": [1] * count, "value": [2] * count, **columns}, count), wanted
    )
    for sample, row in zip(samples, wanted, strict=bool(roles)):
        read = table({"value": 2, **{role: sample[role] for role in roles}}, 1)
        np.testing.assert_array_equal(read[0] if len(read) else np.full(len(ROLES), np.nan), row)


def test_a_sample_without_a_time_gets_the_time_of_receipt():
    assert read_json(b'{"value": 3, "host": "a"}', NOW, LATEST) == (NOW, 3, {})
    assert read_line(b"q 3", NOW, LATEST) == read_line(b"q 3 -1", NOW, LATEST) == (b"q", NOW, 3)


@pytest.mark.parametrize(
    ("body", "reason", "cause"),
    [
        (b"", "malformed", "truncated"),
        (b"12", "malformed", "Expected `object`"),
        (b'{"time": 1}', "malformed", "`value`"),
        (b'{"value": "12"}', "malformed", "got `str`"),
        (b'{"value": true}', "malformed", "got `bool`"),
        (b'{"value": NaN}', "malformed", "got `null`"),
        (b'{"value": Infinity}', "malformed", "malformed"),
        (b'{"value": 1e999}', "malformed", "out of range"),
        (b'{"value": 1' + b"0" * 5_000 + b"}", "malformed", "out of range"),
        (b'{"value": [1, 2]}', "malformed", "as many times"),
        (b'{"time": [1], "value": [1, 2]}', "malformed", "as many times"),
        (b'{"time": [1], "value": 1}', "malformed", "array"),
        (b'{"time": [null], "value": [1]}', "malformed", "got `null`"),
        (b'{"time": [1], "value": [[1]]}', "malformed", "got `array`"),
        (b'{"value": 1, "x": ' + b"[" * 500_000, "malformed", "recursion"),
        (b'{"value": 1, "arrived": [1]}', "malformed", "`arrived` and `value` must be both"),
        (b'{"time": [1], "value": [1], "age": 1}', "malformed", "`age` and `value` must be both"),
        (b'{"time": [1], "value": [1], "age": [1, 2]}', "malformed", "`age` has 2 figures for 1"),
        (b'{"value": 1, "consumers": "two"}', "malformed", "got `str` - at .*consumers"),
        (b'{"time": 1800000000000, "value": 1}', "bad_time", "in seconds"),
        (b'{"time": [1, 1e300], "value": [1, 1]}', "bad_time", "future"),
        (b'{"time": -1e18, "value": 1}', "bad_time", "not a Unix time"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_body_is_refused_with_its_cause(body, reason, cause):
    with pytest.raises(Refusal, match=cause) as refused:
        read_json(body, NOW, LATEST)
    assert refused.value.reason == reason


@pytest.mark.parametrize("line", [b"q", b"q x 1", b"q 1 2 3", b"q inf 1", b"q nan 1", b"q 1 nan"])
def test_a_bad_line_is_refused(line):
    with pytest.raises(Refusal):
        read_line(line, NOW, LATEST)


def test_names_are_limited_in_bytes_and_must_be_text():
    assert read_name("é".encode() * 512, 1_024) == "é" * 512
    for raw in (b"", "é".encode() * 513, b"\xff"):
        with pytest.raises(Refusal):
            read_name(raw, 1_024)


@given(st.lists(st.sampled_from([b"", b" \r", b"a 1", b"b" * 20_000])))
def test_passages_hold_every_line_whole(lines):
    found = [line for passage in passages(b"\n".join(lines)) for line in passage.split()]
    assert found == b"\n".join(lines).split()


def test_the_fast_reader_agrees_with_the_plain_one_or_declines():
    rng, agreed = random.Random(1), 0
    pieces = [
        b"",
        b" ",
        b"\n",
        b"\t",
        b"\x1c",
        b"1",
        b"-1",
        b"nan",
        b"e99",
        b"_",
        b" 1 ",
        "é".encode(),
    ]
    for _ in range(20_000):
        text = bytearray(b"a 1 2\nb 3.5 4\n7 8 9\n")
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        if columns := read_regular(bytes(text), LATEST):
            plain = [read_line(line, NOW, LATEST) for line in bytes(text).split(b"\n") if line]
            read = zip(columns[0].split(" "), *columns[1:], strict=True)
            assert list(read) == [(n.decode(), t, v) for n, t, v in plain]
            agreed += 1
    assert 5_000 < agreed < 15_000


def test_the_fast_reader_gives_every_number_the_bits_that_float_does():
    rng = random.Random(1)
    numbers = ["-0", "1.", ".5", "1e3", "+2", "0." + "0" * 30 + "1", "9" * 40]
    numbers += [f"{2**53 + step}{end}" for step in (-1, 0, 1) for end in ("", "0", ".5")]
    for _ in range(20_000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 24)))
        point = rng.randint(0, len(digits))
        numbers.append(
            rng.choice(["", "-"]) + digits[:point] + rng.choice(["", "."]) + digits[point:]
        )
    _, _, read = read_regular("".join(f"q {number} 1\n" for number in numbers).encode(), LATEST)
    assert [value.hex() for value in read.tolist()] == [float(each).hex() for each in numbers]


@pytest.mark.parametrize("number", ["-", ".", "-.", "1.2.3", "--1", "1-", "inf", "nan"])
def test_the_fast_reader_declines_what_is_no_finite_number(number):
    assert read_regular(f"q {number} 1".encode(), LATEST) is None
    assert read_regular(f"q 1 {number}".encode(), LATEST) is None


@given(documents)
def test_any_json_is_usable_or_refused(document):
    try:
        read = read_json(json.dumps(document).encode(), NOW, LATEST)
    except Refusal:
        return
    assert usable(*read)


def test_mutated_messages_are_usable_or_refused():
    rng = random.Random(1)
    seeds = [
        b'{"time": [1.5, 2], "value": [3, null]}',
        b'{"time": 1, "value": 2}',
        b'{"time": [1, 2], "value": [3, 4], "arrived": [5, null], "age": [0, 1.5]}',
        b'{"value": 2, "completed": 7, "consumers": null}',
        b"q 12 1790000000",
    ]
    pieces = [
        b"",
        b"-",
        b"e308",
        b"e999",
        b"NaN",
        b"inf",
        b"[",
        b"]",
        b",",
        b'"',
        b"\xff",
        b"\\u",
        b" ",
        b"\0",
    ]
    outcomes = set()
    for _ in range(20_000):
        text = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        for reader in (read_json, read_line):
            try:
                read = reader(bytes(text), NOW, LATEST)
                assert usable(*(read if reader is read_json else read[1:])), text
                outcomes.add("usable")
            except Refusal as refusal:
                outcomes.add(refusal.reason)
    assert outcomes == {"usable", "malformed", "bad_time", "bad_value"}
