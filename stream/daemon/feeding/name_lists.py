"""The rows of a list of names, remembered: a sender mostly sends the same list every time.

In a large fleet, looking up a name costs as much as the engine's work on its sample.
"""

import numpy as np

from queuewatch.detectors.arrays import Integers
from queuewatch.stream.daemon.feeding.journalled import Watch


class NameLists:
    """It holds about twice as many names as there are streams, at most."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._rows = watch, watch.engine.rows
        self._known: dict[str, Integers] = {}
        self._held = 0
        self._removed = watch.removed

    def rows_of(self, names: str) -> Integers | None:
        """For names with a space between them. None unless all are open."""
        # The row of a stream that was removed may have gone to another.
        if self._removed != self._watch.removed or self._held > 2 * len(self._rows):
            self._known, self._held, self._removed = {}, 0, self._watch.removed
        if (rows := self._known.get(names)) is None:
            listed = names.split(" ")
            try:
                rows = np.fromiter(map(self._rows.__getitem__, listed), np.int64, len(listed))
            except KeyError:
                return None
            self._known[names] = rows
            self._held += len(rows)
        return rows
