"""The flows of an engine's streams. They lie apart, so that a stream without any pays nothing."""

import numpy as np

from queuewatch.detectors.arrays import Record
from queuewatch.stream.state.tables import bytes_of, grown, next_size
from queuewatch.stream.timing.held_flows import FEW_HELD, FLOWS, HELD, MOST_HELD


class FlowTables:
    """Two tables with the same rows. The first row stays blank, for streams that have no flows."""

    def __init__(self) -> None:
        self.records = np.zeros(1, FLOWS)
        self.held = np.zeros((1, FEW_HELD), HELD)
        self._free: list[int] = []

    def add(self) -> int:
        """A blank row."""
        if not self._free:
            known, size = len(self.records), next_size(self.records)
            self.records, self.held = grown(self.records, size), grown(self.held, size)
            self._free += reversed(range(known, size))
        return self._free.pop()

    def remove(self, row: int) -> None:
        if row:
            bytes_of(self.records, row)[:] = 0
            self._free.append(row)

    def widen(self) -> None:
        """Make room for the flows of as many samples as may wait for late ones."""
        if self.held.shape[1] < MOST_HELD:
            narrow, self.held = self.held, np.zeros((len(self.held), MOST_HELD), HELD)
            self.held[:, :FEW_HELD] = narrow

    def dump(self, row: int) -> bytes:
        """A row's record and its held flows, or nothing if it has had none."""
        if not row or not (used := self.records["ring"]["used"][row]):
            return b""
        return bytes(bytes_of(self.records, row).data) + self.held[row, :used].tobytes()

    def load(self, dump: Record) -> int:
        """The row of a dump, as an array of bytes."""
        if not len(dump):
            return 0
        row, held = self.add(), dump[FLOWS.itemsize :].view(HELD)
        if len(held) > FEW_HELD:
            self.widen()
        bytes_of(self.records, row)[:], self.held[row, : len(held)] = dump[: FLOWS.itemsize], held
        return row
