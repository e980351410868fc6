"""When a queue will begin to lose jobs, from the pace at which it nears an expiry or a cap."""

from collections import deque

from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.durations import DAY
from queuewatch.stream.watch.phrases import roughly

# The pace is taken over at most this many polls, and over no fewer than that.
_MOST, _FEWEST = 12, 3
# Losses are near once this share of a limit is used up, and no longer so below the second.
_NEAR, _FAR = 0.5, 0.4
# No pace holds for longer than this.
_HORIZON = DAY


class Forecast:
    """Follows the share of a limit that a queue has used up. Losses begin at 1.

    Attributes:
        lost_in: The seconds that are left, if the share is rising. `sentence` says so.
    """

    def __init__(self) -> None:
        self.lost_in: float | None = None
        self.near, self.far, self.sentence = False, False, ""
        self._polls: deque[tuple[float, float]] = deque(maxlen=_MOST + 1)

    def note(self, now: float, reading: Reading) -> None:
        polls, used = self._polls, max(reading.ttl_used or 0, reading.cap_used or 0)
        if polls and now <= polls[-1][0]:  # The clock was set back.
            polls.clear()
        polls.append((now, used))
        shares = [share for _, share in polls]
        # The share also falls as the oldest jobs are lost, a few polls before that is counted.
        self.far = len(shares) > _FEWEST and max(shares) < _FAR
        self.lost_in, self.near, self.sentence = None, False, ""
        # The rise is measured from its start, so that the calm before does not dilute it.
        length = shares[::-1].index(min(shares))
        if length < _FEWEST or used < max(shares) or used == shares[-1 - _FEWEST]:
            return
        then, before = polls[-1 - length]
        if (left := max(0.0, (1 - used) * (now - then) / (used - before))) <= _HORIZON:
            verb = "expire" if used == reading.ttl_used else "be dropped"
            when = f"in {roughly(left)}" if left else "now"
            self.lost_in, self.near = left, used >= _NEAR
            self.sentence = f"At this pace, unread messages start to {verb} {when}."
