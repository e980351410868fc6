"""How long the oldest job has waited: by its own stamp, or else by the count of arrivals."""

from bisect import bisect_right

# Polls that are remembered for one queue. Beyond that, they are thinned out to half as many.
_MOST = 32
# A time before 2001, or well ahead of the server's clock, is some other kind of number.
_EARLIEST, _CLOCK_ERROR = 1e9, 60.0


def age_since(moment: float | None, now: float) -> float | None:
    """The time since `moment`, which may be in seconds or in milliseconds."""
    for seconds in (moment, moment / 1_000) if moment else ():
        if _EARLIEST < seconds < now + _CLOCK_ERROR:
            return max(0.0, now - seconds)
    return None


class Arrivals:
    """The count of arrivals at past polls, back to the oldest job that is still waiting."""

    __slots__ = "_counts", "_times"

    def __init__(self) -> None:
        self._counts: list[float] = []
        self._times: list[float] = []

    def age(self, now: float, arrived: float, completed: float) -> float:
        """Note a poll, and give the time since job number `completed` + 1 arrived.

        Jobs are taken to arrive evenly between polls. Those that were already there at the first
        poll count as having arrived then.

        >>> arrivals = Arrivals()
        >>> [arrivals.age(now, 10 * now, completed=4.5) for now in (0, 1, 2)]
        [0.0, 0.5, 1.5]
        """
        counts, times = self._counts, self._times
        if counts and (arrived < counts[-1] or now < times[-1]):  # A reset, or the clock was set.
            del counts[:], times[:]
        counts.append(arrived)
        times.append(now)
        finished = max(0, bisect_right(counts, completed) - 1)
        del counts[:finished], times[:finished]
        if len(counts) > _MOST:
            self._thin()
        if completed >= arrived:
            return 0.0
        if completed < counts[0]:
            return now - times[0]
        share = min(1.0, (completed + 0.5 - counts[0]) / (counts[1] - counts[0]))
        return now - times[0] - share * (times[1] - times[0])

    def _thin(self) -> None:
        """Keep the two polls around the oldest job, the last, and evenly spaced ones between."""
        times, kept = self._times, [0, 1]
        spacing = (times[-1] - times[1]) / (_MOST // 2)
        for place in range(2, len(times) - 1):
            if times[place] - times[kept[-1]] > spacing:
                kept.append(place)
        kept.append(len(times) - 1)
        self._counts[:] = [self._counts[place] for place in kept]
        times[:] = [times[place] for place in kept]
