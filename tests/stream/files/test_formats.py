import io
import json
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.openmetrics.exposition import generate_latest as generate_openmetrics

from queuewatch.stream.files.names import series_name

T = 1_700_000_000
ISO = ["2023-11-14T22:13:20Z", "2023-11-14T22:13:35Z"]
SAMPLES = [(T, 3), (T + 15, 5.5)]
RECORDS = [{"time": T, "lag": 3}, {"time": T + 15, "lag": 5.5}]
SERIES = {"metric": {"__name__": "lag", "q": "a"}, "values": [[T, "3"], [T + 15, "5.5"]]}
ANSWER = {"status": "success", "data": {"resultType": "matrix", "result": [SERIES]}}


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"meta": {"tags": ["x", "y", "z"]}, "data": {"rows": RECORDS}},
        [{"time": ISO[0], "lag": "3"}, None, {"lag": 5.5, "time": ISO[1], "note": [1]}],
        [*RECORDS, {"time": T + 30, "lag": float("nan")}, {"time": T + 45}],
        {"time": [T, T + 15], "lag": [3, 5.5], "unit": "msgs"},
        [["time", "lag"], *SAMPLES],
        {"columns": ["lag"], "index": [T * 1000, T * 1000 + 15_000], "data": [[3], [5.5]]},
        {"time": {"0": T, "1": T + 15}, "lag": {"0": 3, "1": 5.5}},
        {"lag": {ISO[0]: 3, ISO[1]: 5.5}},
        {ISO[0]: {"lag": 3}, ISO[1]: {"lag": 5.5}},
        [{"target": "lag", "datapoints": [[3, T], [None, T + 5], [5.5, T + 15]]}],
    ],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_json(samples, document, indent):
    assert samples(json.dumps(document, indent=indent)) == {"lag": SAMPLES}


def test_json_without_names(samples):
    for document in (SAMPLES, dict(zip(ISO, (3, 5.5), strict=True))):
        assert samples(json.dumps(document)) == {"value": SAMPLES}
    assert samples("[3, 5.5]", interval=15) == {"value": [(0, 3), (15, 5.5)]}


def test_json_with_a_table_for_each_stream(samples):
    keyed = {"a": RECORDS, "b": RECORDS}
    listed = [{"name": name, "points": SAMPLES} for name in "ab"]
    for document in (keyed, listed, {"a": SAMPLES, "b": SAMPLES}):
        assert samples(json.dumps(document)) == {"a": SAMPLES, "b": SAMPLES}
    scoped = [{"metric": "lag", "scope": name, "pointlist": SAMPLES} for name in "ab"]
    assert list(samples(json.dumps({"series": scoped}))) == ["lag a", "lag b"]


def test_a_table_at_the_bottom_of_the_deepest_nesting(samples):
    document = RECORDS
    for _ in range(31):
        document = [{"name": "outer", "inner": document}]
    assert samples(json.dumps(document)) == {"lag": SAMPLES}


def test_json_lines(samples, refusal):
    lines = [json.dumps({"@timestamp": t, "queue": {"depth": v}}) for t, v in SAMPLES]
    assert samples("\n\n".join(lines)) == {"queue.depth": SAMPLES}
    assert samples("```json\n" + "\n".join(lines) + "\n```\n") == {"queue.depth": SAMPLES}
    assert samples(lines[0]) == {"queue.depth": SAMPLES[:1]}
    cut = "\n\n".join([*lines, lines[0][:9]])
    assert "line 5: this is not valid JSON" in refusal(cut)
    assert samples(cut, skip_bad_rows=True) == {"queue.depth": SAMPLES}
    assert "line 3: 'x'" in refusal("\n\n".join(lines).replace("5.5", '"x"'))


@pytest.mark.parametrize(
    "document",
    [
        ANSWER,
        [SERIES],
        SERIES,
        {"results": [[SERIES]], "metadata": {"threshold": 5}},
        [{**SERIES, "values": [pair]} for pair in SERIES["values"]],
        [{"metric": SERIES["metric"], "value": pair} for pair in SERIES["values"]],
        [{**SERIES, "values": [*SERIES["values"], [T + 30, "NaN"], [T + 45, "+Inf"]]}],
        {"metric": SERIES["metric"], "timestamps": [T * 1e3, T * 1e3 + 15e3], "values": [3, 5.5]},
        {
            "schema": {
                "fields": [
                    {"type": "time"},
                    {"name": "lag", "type": "number", "labels": {"q": "a"}},
                ]
            },
            "data": {"values": [[T * 1000, T * 1000 + 15_000], [3, 5.5]]},
        },
    ],
)
def test_prometheus_and_its_relatives(samples, document):
    assert samples(json.dumps(document)) == {'lag{q="a"}': SAMPLES}


def test_different_series_of_one_name_are_not_mixed(samples):
    found = samples(json.dumps([{"metric": {}, "values": [[T, value]]} for value in "12"]))
    assert found == {"value #1": [(T, 1)], "value #2": [(T, 2)]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            '{"status":"error","errorType":"bad_data","error":"parse error"}',
            "failed: 'parse error'",
        ),
        ('{"data":{"resultType":"matrix","result":[]}}', "no samples"),
        ('[{"metric":{},"values":[[1]]}]', "not laid out"),
        ('[{"metric":{},"values":[[1,"2"],[2,"x"]]}]', "sample 2 of 'value': 'x'"),
        ('{"time":[1,2,3],"lag":[1,2]}', "'lag' is shorter"),
        ('[\n{"time":1},\n}', "line 3: this is not valid JSON"),
        ("[]", "no samples"),
        ("[" * 100_000, "limit of 64 levels"),
        ('{"a":' * 65 + "1" + "}" * 65, "limit of 64 levels"),
        (json.dumps([{f"k{n}": 1} for n in range(20_000)]), "limit of 10,000"),
    ],
    ids=range(10),
)
def test_bad_json(refusal, content, cause):
    assert cause in refusal(content)


def test_brackets_in_text_are_not_nesting(samples):
    records = [{**record, "note": '\\"' + "[" * 99 + "\\"} for record in RECORDS]
    assert samples(json.dumps(records)) == {"lag": SAMPLES}


@pytest.mark.parametrize("write", [generate_latest, generate_openmetrics])
def test_what_the_prometheus_client_writes(samples, write):
    labels = {"queue": 'a, "b" } # \\ c\nd', "host": "ü"}

    class Lag:
        def collect(self):
            family = GaugeMetricFamily("lag", "Messages behind.", labels=list(labels))
            for time, value in SAMPLES:
                family.add_metric(list(labels.values()), value, timestamp=time)
            yield family

    registry = CollectorRegistry()
    registry.register(Lag())
    assert samples(write(registry)) == {series_name({"__name__": "lag", **labels}): SAMPLES}


def test_a_single_scrape_is_explained(refusal):
    for content in ('# TYPE lag gauge\nlag{q="a"} 3\nup 1\n', "queue depth=5i\n"):
        assert "single scrape" in refusal(content)


def test_graphite(samples, refusal):
    lines = "".join(f"mq.a.depth {v} {t}\nmq.b.size;dc=x {v} {t}\n" for t, v in SAMPLES)
    assert samples(lines) == {"mq.a.depth": SAMPLES, "mq.b.size;dc=x": SAMPLES}
    assert samples(lines, columns=["depth"]) == samples(lines, columns=["mq.a.*"])
    assert samples(lines.replace(" ", "\t")) == samples(lines)
    assert "line 5: 'one two three four'" in refusal(lines + "one two three four\n")


def test_name_time_value_is_not_graphite(samples):
    assert samples("".join(f"a {t} {v}\n" for t, v in SAMPLES)) == {"a": SAMPLES}


def test_line_protocol(recording, samples, refusal):
    lines = (
        f'my\\ mq,q=a\\,b,dc=x n=3i,say="a, b=1 \\" c",ok=t {T}000000000\n'
        f"# a comment\nmy\\ mq,dc=x,q=a\\,b n=5.5,m\\=x=2u {T + 15}000000000\n"
    )
    assert samples(lines) == {
        'my mq.n{dc="x",q="a,b"}': SAMPLES,
        'my mq.m=x{dc="x",q="a,b"}': [(T + 15, 2)],
    }
    assert "2 fields of text" in recording(lines).notes[0]
    assert len(samples(lines, columns=["n"])) == 1
    assert "line 4:" in refusal(lines + "mq n= 5\n")


def test_influxql(samples):
    rows = [[ISO[0], 3], [ISO[1], 5.5]]
    series = {"name": "mq", "tags": {"q": "a"}, "columns": ["time", "n"], "values": rows}
    assert samples(json.dumps({"results": [{"series": [series]}]})) == {'mq.n{q="a"}': SAMPLES}


ANNOTATED = f"""\
#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,mq,
,result,table,_time,_value,_field,_measurement,q
,,0,{ISO[0]},3,n,,a
,,0,{ISO[1]},5.5,n,,a

#datatype,string,long,dateTime:RFC3339,string,string
,result,table,_time,_value,_field
,,1,{ISO[0]},busy,state

#datatype,string,long,string,dateTime:RFC3339,long
,result,table,_measurement,_time,m
,,2,mq,{ISO[0]},7
"""


def test_annotated_csv(samples, refusal):
    expected = {'mq.n{q="a"}': SAMPLES, "mq.m": [(T, 7)]}
    assert samples(ANNOTATED) == samples(ANNOTATED.replace("\n", "\r\n")) == expected
    resaved = "Export\n" + ANNOTATED.replace(",", "; ").replace("_time", "_TIME")
    assert samples(resaved.replace("\n", "\n\n")) == expected
    assert "line 14: 'x'" in refusal(ANNOTATED.replace(",7\n", ",x\n"))
    assert "failed: 'no bucket'" in refusal(
        "#datatype,string,long\n,error,reference\n,no bucket,9\n"
    )


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        ([T, T + 15], "UTC"),
        (ISO, "UTC"),
        ([datetime.fromtimestamp(t, UTC) for t, _ in SAMPLES], "Asia/Tokyo"),
        ([datetime(2023, 11, 15, 7, 13, second) for second in (20, 35)], "Asia/Tokyo"),
        ([timedelta(seconds=t) for t, _ in SAMPLES], "UTC"),
    ],
)
def test_parquet(samples, times, zone):
    queue = pl.Series(["a", "a"], dtype=pl.Categorical)
    content = parquet(time=times, queue=queue, lag=[3.0, 5.5], tags=[[1], []], ok=[True, False])
    assert samples(content, timezone=zone) == {"a": SAMPLES}


def test_damaged_parquet(refusal):
    assert "damaged" in refusal(parquet(time=[1, 2], lag=[3, 4])[:-20])
