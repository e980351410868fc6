"""Joins the kernels to the incidents of the streams that they work on."""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.check import CHECK
from queuewatch.detectors.compiler.callbacks import Callback
from queuewatch.detectors.usual.summary import SUMMARY
from queuewatch.detectors.usual.table import USUAL
from queuewatch.stream.watch.evidence import ALERT
from queuewatch.stream.watch.fields import SCRATCH, WATCH
from queuewatch.stream.watch.fitting import ORDER
from queuewatch.stream.watch.incident import INCIDENT
from queuewatch.stream.watch.precedents import KEPT, PRECEDENT
from queuewatch.stream.watch.reports import Report
from queuewatch.stream.watch.waking import VIGIL, wake_up

# The parts of a stream that need no clock. What every sample touches comes first.
PARTS_OF_STREAM = {
    "order": ORDER,
    "alert": ALERT,
    "check": CHECK,
    "watch": WATCH,
    "summary": SUMMARY,
    "usual": USUAL,
    "next_usual": USUAL,
    "incident": INCIDENT,
    "vigil": VIGIL,
    "precedents": (PRECEDENT, KEPT),
}
COUNTED_STREAM = record(**PARTS_OF_STREAM)


class Listener:
    """The scratch for some kernels, and the reports of the incidents that they wake."""

    def __init__(self) -> None:
        self.scratch = np.zeros(1, SCRATCH)
        self._tables = tables = list[Record]()
        self._reports = reports = list[Report]()
        scratch = self.scratch[0]

        def wake() -> None:
            reports.extend(wake_up(tables[0][scratch["evidence"]["row"]], scratch))

        self._callback = Callback(wake)
        scratch["incident"] = self._callback.address

    @property
    def has_news(self) -> bool:
        return bool(self._reports or self._callback.raised)

    def attend(self, streams: Record) -> None:
        """Kernels are about to work on these streams."""
        self._tables[:] = [streams]

    def collect(self) -> list[Report]:
        """Take out what has been reported."""
        reports, self._reports[:] = self._reports[:], []
        self._callback.reraise()
        return reports
