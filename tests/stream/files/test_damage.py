"""Whatever is done to a file, it gives sound feeds or a message, and never a crash."""

import io
import json
import random
import re
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pytest

from queuewatch import InputError

TIMES = [1_729_987_200 + 1_800 * step for step in range(12)]
CLOCKS = [f"{step // 2:02}:{step % 2 * 30:02}:00" for step in range(12)]


def lines(header, row):
    rows = (row.format(t=t, c=c, n=n) for n, (t, c) in enumerate(zip(TIMES, CLOCKS, strict=True)))
    return "\n".join([header, *rows, ""]).encode()


def parquet():
    buffer = io.BytesIO()
    pl.DataFrame({"time": TIMES, "q": "a", "lag": 1.5}).write_parquet(
        buffer, compression="uncompressed"
    )
    return buffer.getvalue()


def workbook():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "lag"), *zip(TIMES, range(12), strict=True)]:
        book.active.append(row)
    book.save(buffer)
    # Packed again without the time of day, so that every run damages the same bytes.
    with zipfile.ZipFile(buffer) as saved, zipfile.ZipFile(same := io.BytesIO(), "w") as copy:
        for name in saved.namelist():
            if name != "docProps/core.xml":
                copy.writestr(zipfile.ZipInfo(name), saved.read(name))
    return same.getvalue()


PAIRS = [[time, "1.5"] for time in TIMES[:3]]
FILES = {
    "wide": lines(",time,lag,Label", "{n},2024-10-27T{c}.5Z,{n}.5,0"),
    "long": lines("Title\ntime;queue;lag", '27.10.2024 {c};"a";1{n}.000,5 K\n27.10.2024 {c};b;NA'),
    "bare": lines("", "{t} {n} 1{n}"),
    "split": lines("Date\tTime\tp\tlag", "10/27/24\t{c}\t1\t{n} ms\n10/27/24\t{c}\t2\t1 s"),
    "log": lines("queue,arrival,departure", "a,2024-10-27 {c},2024-10-28 {c}"),
    "numeric log": lines("arrival,departure", "{n},1{n}.5"),
    "text": lines("# TYPE lag gauge", 'lag{{q="a\\"b"}} {n} {t}000'),
    "graphite": lines("", "a.b {n} {t}"),
    "protocol": lines("", 'mq,q=a\\ b n={n}i,s="x",f=1.5 {t}000000000'),
    "annotated": lines(
        "#datatype,string,long,dateTime,double,string\n#default,r,,,,n\n"
        ",result,table,_time,_value,_field",
        ",,0,2024-10-27T{c}Z,{n},",
    ),
    "lines": lines("", '{{"time": {t}, "q": {{"name": "a", "n": {n}}}}}'),
    "matrix": json.dumps({"result": [{"metric": {"a": "b"}, "values": PAIRS}] * 2}).encode(),
    "tables": json.dumps({"a": PAIRS, "b": {"time": TIMES[:2], "n": [1, 2]}}).encode(),
    "split json": json.dumps(
        {"columns": ["time", "n"], "index": [0, 1, 2], "data": PAIRS}
    ).encode(),
    "parquet": parquet(),
    "flows": lines("time,queue,lag,arrived,age", "{t},a,1,{n},{n} s\n{t},b,2,1{n},0 s"),
    "flow series": lines("", 'lag{{q="a"}} 1 {t}\narrived{{q="a"}} {n} {t}\nx_total {n} {t}'),
    "zabbix": lines("clock,value,itemid", "{t},{n},101\n{t},5,102"),
    "repeated": lines("", "{c}\nTOPIC PARTITION CURRENT-OFFSET LAG\na 0 {n} 1\na 1 {n} 2\n"),
    "workbook": workbook(),
}
PIECES = [
    *(bytes([byte]) for byte in b"\"',;\t\n\r #{}[]\\=:.-*0\x00\xff"),
    *b"null NaN inf 1e308 -1e308 99999999999999999999999 0000 9999 true [] {} \\ud800".split(),
    *(text.encode() for text in ("٣", "²", "\u2028", "time", "Total", "^.*$", " PM", " CST", "")),
]
OPTIONS = [
    {"timezone": "Europe/Berlin"},
    {"skip_bad_rows": True},
    {"decimal": "comma"},
    {"date_order": "mdy"},
    {"time_unit": "excel"},
    {"time_unit": "ns"},
    {"time_format": "%Y-%m-%d %H:%M:%S"},
    {"interval": 60},
    {"separator": ","},
    {"columns": ["*"]},
    {"time_column": "lag"},
    {"stream_columns": ["time"]},
    {"flows": {"completed": "lag"}},
    {"arrival_column": "time", "departure_column": "lag"},
]


def damaged(content, chance):
    tokens = re.findall(rb"\w+|.", content, re.DOTALL)
    for _ in range(chance.choice((1, 1, 2, 6))):
        at, piece = chance.randrange(len(tokens)), chance.choice(PIECES)
        match chance.randrange(6):
            case 0:
                tokens = tokens[: at + 1]
            case 1:
                tokens = [piece if token == tokens[at] else token for token in tokens]
            case 2:
                tokens.insert(at, piece)
            case 3:
                tokens[at] = chance.choice(tokens)
            case _:
                tokens[at] = piece
    options = {}
    for extra in chance.sample(OPTIONS, chance.choice((0, 0, 1, 2, 3))):
        options |= extra
    return b"".join(tokens), options


def check(recording, content, options):
    try:
        feeds = recording(content, **options).feeds
    except InputError as error:
        assert "feed" in str(error)
        return
    assert len({feed.name for feed in feeds}) == len(feeds) > 0
    for feed in feeds:
        assert feed.times.dtype == feed.values.dtype == np.float64
        assert len(feed.times) == len(feed.values) > 0
        assert np.isfinite(feed.times).all()
        assert np.isfinite(feed.values).all()
        assert (np.diff(feed.times) > 0).all()
        for flow in feed.flows.values():
            assert len(flow) == len(feed.times)
            assert not np.isinf(flow).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", FILES)
def test_damage(recording, kind):
    assert recording(FILES[kind]).feeds
    chance = random.Random(kind)
    for _ in range(40):
        check(recording, *damaged(FILES[kind], chance))
