"""Queues that leave no trace in the broker while they are empty."""

from collections.abc import Iterable

from queuewatch.stream.durations import DAY

# A queue of dead letters may be empty for weeks, and its next job is still news.
_KEPT = 30 * DAY


class Remembered:
    """The names of such queues, each until it has not been seen for a month."""

    def __init__(self, known: Iterable[str]) -> None:
        self._seen: dict[str, float | None] = dict.fromkeys(known)

    def including(self, seen: Iterable[str], now: float) -> list[str]:
        """The queues that are `seen` now, and those that are still remembered."""
        last = self._seen | dict.fromkeys(seen)
        dated = {name: now if then is None else then for name, then in last.items()}
        self._seen = {name: then for name, then in dated.items() if now - then < _KEPT}
        return list(self._seen)
