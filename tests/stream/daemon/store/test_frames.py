import pytest
import zstandard

from queuewatch.stream.daemon.store.frames import converted, packer, unpacker


@pytest.mark.parametrize("count", [0, 1, 200, 201, 1_000])
def test_many_frames_are_those_made_one_by_one(count):
    blobs = [b"%d" % number * 50 if number % 7 else None for number in range(count)]
    frames = list(converted(packer(), blobs))
    assert frames == [blob and packer()(blob) for blob in blobs]
    assert list(converted(unpacker(), frames)) == blobs


def test_a_damaged_frame_in_a_late_batch_raises_in_the_caller():
    with pytest.raises(zstandard.ZstdError):
        list(converted(unpacker(), [packer()(b"state")] * 700 + [b"damaged"]))
