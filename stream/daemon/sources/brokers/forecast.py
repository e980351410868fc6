"""When a queue will begin to lose jobs, from the pace at which it nears an expiry or a cap."""

from collections import deque

# The pace is taken over at most this many polls, and over no fewer than that.
_MOST, _FEWEST = 12, 3


class Forecast:
    """Follows the share of a limit that a queue has used up. Losses begin at 1."""

    __slots__ = ("_polls",)

    def __init__(self) -> None:
        self._polls: deque[tuple[float, float]] = deque(maxlen=_MOST + 1)

    def lost_in(self, now: float, used: float) -> float | None:
        """Note a poll, and give the seconds that are left, if the share is rising.

        >>> forecast = Forecast()
        >>> [forecast.lost_in(now, used / 8) for now, used in enumerate([1, 1, 2, 3, 4, 3])]
        [None, None, None, None, 4.0, None]
        """
        polls = self._polls
        if polls and now <= polls[-1][0]:  # The clock was set back.
            polls.clear()
        polls.append((now, used))
        shares = [share for _, share in polls]
        # The rise is measured from its start, so that the calm before does not dilute it.
        length = shares[::-1].index(min(shares))
        if length < _FEWEST or used < max(shares) or used == shares[-1 - _FEWEST]:
            return None
        then, before = polls[-1 - length]
        return max(0.0, (1 - used) * (now - then) / (used - before))
