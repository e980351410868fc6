"""Loading a whole fleet from its snapshots, on several threads."""

from collections.abc import Iterator

import zstandard

from queuewatch.detectors.arrays import Record
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.store.batches import in_parallel
from queuewatch.stream.daemon.store.database import Database, Snapshot, StoreError
from queuewatch.stream.daemon.store.frames import unpacker
from queuewatch.stream.daemon.store.journal import Recovery, heard_at

# The engine's row for the first of some streams, and those streams.
_Batch = tuple[int, list[Snapshot]]


def load_together(database: Database, rules: Rules, clock: float) -> Recovery | None:
    """As `load_snapshot` for every stream, or None if the engine refuses any of them."""
    recovery, count = Recovery.empty(rules), database.count_streams()
    engine = recovery.engine

    def numbered() -> Iterator[_Batch]:
        first = 0
        for streams in database.packed_snapshots():
            if first + len(streams) > count:
                raise database.damaged("its index lacks a stream")
            yield first, streams
            first += len(streams)

    def place(batch: _Batch) -> tuple[list[Snapshot], dict[int, Record]]:
        (first, streams), unpack = batch, unpacker()
        dumps = ((name, None if frame is None else unpack(frame)) for _, name, _, frame in streams)
        return streams, engine._place(first, dumps)

    engine._reserve(count)
    try:
        for streams, flows in in_parallel(place, numbered()):
            engine._adopt([(each.name, heard_at(each, clock)) for each in streams], flows)
            recovery.ids |= {each.name: each.id for each in streams}
    except zstandard.ZstdError as error:
        raise database.damaged(error) from None
    except StoreError:
        raise
    except InputError:
        return None
    return recovery if len(engine) == count else None  # Damage may make two names alike.
