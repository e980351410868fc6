from itertools import chain

import pytest
import zstandard

from queuewatch.stream.daemon.store.batches import batched, in_parallel
from queuewatch.stream.daemon.store.frames import packer, unpacker


def converted(converter, blobs):
    return list(chain(*in_parallel(lambda batch: list(map(converter(), batch)), batched(blobs))))


@pytest.mark.parametrize("count", [0, 1, 500, 501, 20_000])
def test_many_frames_are_those_made_one_by_one(count):
    blobs, pack = [b"%d" % number * 50 for number in range(count)], packer()
    frames = converted(packer, blobs)
    assert frames == list(map(pack, blobs))
    assert converted(unpacker, frames) == blobs


def test_a_damaged_frame_in_a_late_batch_raises_in_the_caller():
    frames = [packer()(b"state")] * 20_000 + [b"damaged"]
    with pytest.raises(zstandard.ZstdError):
        converted(unpacker, frames)
