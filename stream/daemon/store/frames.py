"""Zstandard frames with checksums. Many at once are read on a second thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import zstandard

Blob = bytes | None

_BATCH = 200
# A third quicker both ways than level 1, for states that are 4% larger.
_QUICK = zstandard.ZstdCompressionParameters.from_level(
    -1, source_size=2**15, hash_log=10, write_checksum=True
)


def packer() -> Callable[[bytes], bytes]:
    """It serves one thread at a time, and so does the next."""
    return zstandard.ZstdCompressor(compression_params=_QUICK).compress


def unpacker() -> Callable[[bytes], bytes]:
    return zstandard.ZstdDecompressor().decompress


def converted(convert: Callable[[bytes], bytes], blobs: Iterable[Blob]) -> Iterator[Blob]:
    """Each blob converted, a batch ahead of the caller. None stays None."""

    def convert_all(batch: list[Blob]) -> list[Blob]:
        return [None if blob is None else convert(blob) for blob in batch]

    remaining = iter(blobs)
    ready = convert_all(list(islice(remaining, _BATCH)))
    with ThreadPoolExecutor(1) as thread:
        while batch := list(islice(remaining, _BATCH)):
            coming = thread.submit(convert_all, batch)
            yield from ready
            ready = coming.result()
    yield from ready
