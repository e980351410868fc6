import bz2
import codecs
import gzip
import io
import lzma
import random
import sys

import pytest

from queuewatch import InputError
from queuewatch.stream.files import ReadOptions, read

TEXT = "time,Länge\n1700000000,3\n1700000015,5\n"
EXPECTED = {"Länge": [(1700000000, 3), (1700000015, 5)]}


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("ä", "a\u0308"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\r\r\n"),
        TEXT.rstrip(),
        TEXT + "\x1a",
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
        bz2.compress(TEXT.encode()),
        lzma.compress(TEXT.encode()),
    ],
    ids=range(16),
)
def test_the_same_text_saved_in_any_way(samples, content):
    assert samples(content) == EXPECTED


def test_a_guessed_code_page_is_noted_and_can_be_named(samples, notes):
    content = "time,очередь\n1,2\n".encode("cp1251")
    assert "--encoding" in notes(content)
    assert list(samples(content, encoding="cp1251")) == ["очередь"]


def test_one_damaged_byte_does_not_garble_the_other_names(recording):
    found = recording("time,größe,x".encode() + b"\xff\n1,2,3\n")
    assert found.feeds[0].name == "größe"
    assert "line 1" in found.notes[0]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert read("-").feeds[0].values.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (random.Random(1).randbytes(2_000), "neither text nor Parquet"),
        (b"<!DOCTYPE html><html>Sign in</html>", "web page"),
    ],
    ids=range(6),
)
def test_what_is_no_feed_is_named(refusal, content, cause):
    assert cause in refusal(content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: No such file"):
        read(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


def test_the_size_limit_counts_after_decompression(refusal, samples):
    content = (TEXT + "\n" * 2_000_000).encode()
    for packed in (content, gzip.compress(content)):
        assert "limit of 1 MB" in refusal(packed, max_megabytes=1)
    assert samples(gzip.compress(content), max_megabytes=100) == EXPECTED


def test_a_small_file_cannot_stand_for_a_huge_table(refusal):
    header = ",".join(["time", *(f"q{n}" for n in range(4_999))])
    assert "cells" in refusal(f"{header}\n1{',1' * 4_999}\n" + "2\n" * 100_000)
    assert "10,000" in refusal("time" + ",q" * 10_000 + "\n1" + ",1" * 10_000)
    assert "first megabyte" in refusal("7" * 2_000_000)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "zip"},
        {"separator": "::"},
        {"timezone": "Mars"},
        {"date_order": "dym"},
        {"max_megabytes": 0},
        {"interval": float("nan")},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        ReadOptions(**options)
