"""How far back to read again for samples that are stamped well before they are written.

Exporters of cloud metrics stamp theirs ten minutes back. Reading that far at every poll would
multiply the load, so it is done now and then, and at every poll only while it finds something.
"""

import math

from queuewatch.stream.durations import MINUTE

# Seconds. No sample older than this is looked for, and no search is longer in coming than that.
FURTHEST = 20 * MINUTE
_RAREST = 5 * MINUTE
# Room for the next sample to be a little later than those that were seen.
_MARGIN = 1.5


class Stragglers:
    """Times are seconds on the server's clock."""

    def __init__(self) -> None:
        self._next_search, self._between = -math.inf, 0.0
        self._reach, self._reach_until = 0.0, -math.inf

    def reach(self, now: float, pause: float) -> float:
        """How far back the poll at `now` is to read. Searches come often at first."""
        if now >= self._next_search:
            self._between = min(_RAREST, max(pause, 2 * self._between))
            self._next_search = now + self._between
            return FURTHEST
        return self._reach if now < self._reach_until else 0.0

    def saw(self, now: float, time: float) -> None:
        """A sample of this `time` has only `now` turned up."""
        needed = min(FURTHEST, _MARGIN * (now - time))
        reach = self._reach if now < self._reach_until else 0.0
        if 2 * needed >= reach:
            self._reach, self._reach_until = max(reach, needed), now + FURTHEST
