"""A file's bytes: unpacked, within the size limit, and as UTF-8 whatever they were saved in."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zlib
from pathlib import Path
from typing import BinaryIO

from queuewatch.stream.files.source import Source

_BLOCK = 1 << 24
_SAMPLE = 4_096
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or locked workbook: save the sheet as CSV or .xlsx",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or pipe it in with zstdcat",
    b"SQLite format 3": "an SQLite database: export the table as CSV",
}
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x1b"))
# Random bytes are one part in nine control characters; a damaged text has a stray one or two.
_BINARY_SHARE = 0.05


def load(path: str | Path, source: Source) -> bytes:
    """The bytes of a file or of standard input, decompressed."""
    try:
        if path != "-":
            with Path(path).open("rb") as file:
                data = _take(file, source, Path(path).stat().st_size)
        elif sys.stdin is None or sys.stdin.isatty():
            raise source.error("nothing is piped in: pipe a file in, or name one")
        else:
            data = _take(sys.stdin.buffer, source)
    except OSError as error:
        raise source.error(error.strerror or str(error)) from None
    data = _unpack(data, source)
    for start, what in _NOT_READ.items():
        if data.startswith(start):
            raise source.error(f"this is {what}")
    return data


def to_utf8(data: bytes, source: Source) -> bytes:
    """`data` as UTF-8, with no byte-order mark, and with a line feed at the end of each line."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or source.options.encoding or _unmarked_utf16(data[:_SAMPLE])
    if encoding is None and _is_binary(data[:_SAMPLE]):
        raise source.error("this is neither text nor Parquet: export the feed as CSV or JSON")
    if encoding or not data.isascii():
        data = _decode(data, encoding, source).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # What `copy` on Windows leaves after joining files.


def _take(file: BinaryIO | io.BufferedIOBase, source: Source, size: int = 0) -> bytes:
    most = source.options.max_megabytes * 1e6
    blocks, taken = [], 0
    while max(size, taken) <= most and (block := file.read(size if size > taken else _BLOCK)):
        blocks.append(block)
        taken += len(block)
    source.require_bytes(max(size, taken))
    return b"".join(blocks)


def _unpack(data: bytes, source: Source) -> bytes:
    try:
        if data.startswith(b"\x1f\x8b"):
            return _take(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
        if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
            return _take(bz2.BZ2File(io.BytesIO(data)), source)
        if data.startswith(b"\xfd7zXZ\x00"):
            return _take(lzma.LZMAFile(io.BytesIO(data)), source)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise source.error(f"the compressed file is damaged or cut short ({error})") from None
    return data


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits and punctuation in UTF-16 have a zero in every other byte."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_binary(sample: bytes) -> bool:
    controls = len(sample) - len(sample.translate(None, _CONTROLS))
    return controls > max(2, _BINARY_SHARE * len(sample))


def _decode(data: bytes, encoding: str | None, source: Source) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    except UnicodeError as error:
        raise source.error(f"cannot be read as {encoding}: {error}") from None
    text = data.decode(encoding or "utf-8", errors="replace")
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - text.count("\ufffd")
    if encoding or sound > text.count("\ufffd"):
        source.note(f"replaced bytes that are not valid {encoding or 'UTF-8'} (first: line {line})")
        return text
    # Digits are the same in every code page, so a wrong guess can only spoil a name or a unit.
    source.note(
        f"line {line} is not UTF-8, so the file is read as Windows-1252; "
        "if names look wrong, give --encoding"
    )
    return data.decode("cp1252", errors="replace")
