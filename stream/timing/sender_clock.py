"""Tells a sender's clock that has stepped from samples that are sent again.

Both give samples that are no later than those already seen. But only a clock that has stepped
keeps pace with the caller's, which is `now`; a file comes far faster. A stream's own times never
go back. After a step they run `shift` ahead of the sender's, and are shifted back for display.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine

HELD = 8  # Samples that may wait after a leap.

_PROOF = 20.0  # Seconds for which the pace must be kept, unless the stream is stale sooner.
_PACE = 0.25  # The share by which it may be off.
_SAME_TIME = 1e-5  # Seconds; covers the rounding of a shifted Unix time.
_LONGEST_HOLD = 50.0  # Seconds, so that watching goes on within a minute.

# Times are on the stream's own clock, but for those that end in `_at`, which are on the caller's.
SENDER_CLOCK = record(
    shift="f8",
    steps="i8",
    # The present run of samples from the past.
    behind="?",
    resent="?",  # It began at the stream's very first sample.
    behind_at="f8",
    mark="f8",  # The sample from which the pace is measured.
    mark_at="f8",
    last="f8",
    last_at="f8",
    # After a step, the times up to `seen` have been used once already.
    repeating="?",
    seen="f8",
    lead="f8",  # The most that a new sample's time is ahead of the caller's clock.
    # Samples that have leapt ahead of the caller's clock.
    held="i8",
    held_at="f8",
    held_time=("f8", HELD),
    held_value=("f8", HELD),
)


@routine
def is_from_before_the_step(stream: Record, time: float, newest: float, now: float) -> bool:
    """Whether a sample that seems new is one from before the step, sent again.

    It is if it comes too soon, or on the heels of others that were sent again.
    """
    clock, grid = stream.clock, stream.grid
    clock.repeating &= newest < clock.seen
    in_a_rush = clock.behind and clock.mark < clock.last and now - clock.last_at < grid.interval / 2
    too_soon = time - now > clock.lead or (in_a_rush and time - clock.last <= grid.max_gap)
    return bool(clock.repeating and time <= clock.seen and too_soon)


@routine
def keeps_pace(stream: Record, time: float, now: float, stale_after: float) -> bool:
    """Note a sample that cannot be used, and say whether its clock has proved to be running."""
    clock, grid = stream.clock, stream.grid
    if not clock.behind or time < clock.last - stream.given.lateness:
        clock.behind, clock.resent = True, abs(time - clock.shift - grid.origin) < _SAME_TIME
        clock.behind_at = clock.mark_at = clock.last_at = now
        clock.mark = clock.last = time
    if time <= clock.last:
        return False
    # A batch has one `now`, so it is its first sample that is held against an earlier batch's.
    elapsed, pause = now - clock.mark_at, now - clock.last_at
    clock.last, clock.last_at = time, now
    if clock.resent or elapsed < min(_PROOF, stale_after / 2):
        return False
    if abs(time - clock.mark - elapsed) > _PACE * elapsed:
        clock.mark, clock.mark_at = time, now
        return False
    clock.lead = time - now + 2 * max(pause, grid.interval)
    return True


@routine
def follow_step(stream: Record, time: float, newest: float, now: float) -> float:
    """Shift the sender's times, so that this one, which is returned, follows the `newest`."""
    clock, interval = stream.clock, stream.grid.interval
    if time > newest:  # It is the caller's clock that has stood still.
        return time
    later = newest + interval * (1 + round((now - clock.behind_at) / interval))
    step = later - time
    clock.seen = step + (max(clock.seen, newest) if clock.repeating else newest)
    clock.shift, clock.lead = clock.shift + step, clock.lead + step
    clock.repeating, clock.steps = True, clock.steps + 1
    stream.span_end = -math.inf  # The calendar follows the sender's clock.
    return float(later)


@routine
def hold(clock: Record, time: float, value: float, now: float) -> bool:
    """Hold a sample that has leapt ahead, unless the leap now has to be believed.

    It has to once it has lasted, or if its samples come faster than a clock runs.
    """
    if not clock.held:
        clock.held_at = now
    elif (
        clock.held == HELD
        or is_held_too_long(clock, now)
        or time - clock.held_time[0] > (1 + _PACE) * (now - clock.held_at)
    ):
        return False
    clock.held_time[clock.held], clock.held_value[clock.held] = time, value
    clock.held += 1
    return True


@routine
def is_held_too_long(clock: Record, now: float) -> bool:
    return bool(now - clock.held_at >= _LONGEST_HOLD)
