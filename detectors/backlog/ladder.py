"""One feed's ladder: every sample is held against the bounds that its own record sets.

Samples gather in `pending`, and are learned only once the feed is back at its usual level with
no bound passed. So no part of a backlog teaches the ladder that backlogs are usual.
"""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.backlog.bounds import (
    BOUNDS,
    FAR,
    MARGIN,
    is_far_beyond,
    lift_bounds,
    run_bound,
    set_bounds,
    stair_beyond,
)
from queuewatch.detectors.backlog.memory import (
    GENERATIONS,
    MEMORY,
    STRETCH,
    add_sample,
    clear_stretch,
    mean_of,
    memorise,
    spread_of,
)
from queuewatch.detectors.backlog.profile import (
    MISSED,
    RISES,
    RUNGS,
    RUNS,
    STALL,
    SURPLUS,
    WAIT,
    rung_of,
)
from queuewatch.detectors.backlog.stairs import (
    STAIRS,
    add_stair,
    low_point,
    note_open_stays,
    stay_above,
)
from queuewatch.detectors.charts.peaks import caution
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.copying import clear_record

BATCH = 32  # Samples that are learned at a time.
_USUAL = 0.5  # Standard deviations above the mean up to which a level is plainly no backlog.
# A bound is also this many standard deviations beyond the record, and as many rises. That is for
# queues near capacity, whose excursions have long tails. It shrinks to 1 as the record outgrows
# the time between false alarms.
_SIGMAS = 3.5
_EXCURSIONS = 16  # A record that is not this many times its longest stay gets more of them still.
_BEGUN = 0.2  # The share of its height from which a sample is part of a spike.
_FEW_JOBS = 16
_FIRST_JOB = 2  # Samples for which one job may wait in a queue that has never moved.

LADDER = record(
    last="f8",
    mean="f8",
    usual="f8",  # No backlog is this low.
    margin="f8",
    foot="f8",  # Rises count above this level. Below it, they may be the way back from a dip.
    dip="f8",  # The bound below.
    runs=("f8", RUNS),  # As they stand now.
    flow_samples="f8",  # Samples that came with flows.
    renewed_at="f8",  # The age of the memory when the bounds were set.
    bounds=BOUNDS,
    stairs=STAIRS,
    pending=STRETCH,
    memory=MEMORY,
)


@routine
def start_ladder(ladder: Record, value: float) -> None:
    ladder.last, ladder.mean, ladder.usual, ladder.dip = value, value, value, -math.inf
    lift_bounds(ladder.bounds)
    clear_stretch(ladder.pending)


@inline_routine
def climb(ladder: Record, value: float) -> None:
    """Take the next sample."""
    step, ladder.last = value - ladder.last, value
    add_sample(ladder.pending, value, step)
    add_stair(ladder.stairs, value, ladder.pending.profile)
    set_run(ladder, RISES, (ladder.runs[RISES] + (step > 0)) * (step >= 0))


@inline_routine
def set_run(ladder: Record, run: int, length: float) -> None:
    """A run joins the record when it ends, so that it cannot raise its own bound."""
    ended = ladder.runs[run] * (length < ladder.runs[run])
    ladder.pending.profile.runs[run] = max(ladder.pending.profile.runs[run], ended)
    ladder.runs[run] = length


@inline_routine
def run_beyond(ladder: Record, times: float) -> int:
    """The first run that is more than so many times its bound, or -1."""
    limits = ladder.bounds.limits.runs
    if ladder.flow_samples:
        for run in range(STALL, RUNS):
            if ladder.runs[run] > times * limits[run]:
                return run
        # More traffic is harmless until the queue is longer than it has been in health.
        record_high = ladder.last > ladder.usual + swing_of(ladder)
        if record_high and ladder.runs[SURPLUS] > times * limits[SURPLUS]:
            return SURPLUS
    rising = (ladder.runs[RISES] > times * limits[RISES]) & (ladder.last > ladder.foot)
    return RISES if rising else -1


@inline_routine
def is_beyond(ladder: Record, harmless: float) -> bool:
    """Whether a run, or a stay above the `harmless` level, has passed its bound."""
    return stair_beyond(ladder.bounds, ladder.stairs, harmless) >= 0 or run_beyond(ladder, 1.0) >= 0


@routine
def is_critical(ladder: Record, lasting: float, soon: float) -> bool:
    """Whether the queue is far beyond its bounds, or work has plainly stopped moving or coming.

    A stop must have lasted for `soon` samples, and a backlog of not many jobs for `lasting`.
    """
    whole, runs, run = ladder.memory.whole, ladder.runs, run_beyond(ladder, FAR)
    if runs[MISSED] > ladder.bounds.limits.runs[MISSED] or (run > RISES and runs[run] >= soon):
        return True
    grain = grain_of(whole)
    many = ladder.last - ladder.usual > FAR * _FEW_JOBS * grain
    if not (many or stay_above(ladder.stairs, ladder.usual) >= lasting):
        return False
    grain *= ladder.margin
    return is_far_beyond(ladder.bounds, ladder.stairs, whole.lowest, grain)


@routine
def is_rising(ladder: Record) -> bool:
    """Whether the queue grows, from sample to sample or from one low point to the next."""
    return bool(ladder.runs[RISES] > ladder.bounds.limits.runs[RISES] or is_growing(ladder))


@routine
def is_growing(ladder: Record) -> bool:
    """Whether the low point has risen through the backlog, by more than the feed's usual swing."""
    return low_point_rise(ladder) > swing_of(ladder) / 2


@routine
def low_point_rise(ladder: Record) -> float:
    """How far the backlog's low point has risen, which sees through any sawtooth.

    It is zero unless the rise is a good part of the height.
    """
    stay = stay_above(ladder.stairs, ladder.usual)
    if stay < 4:
        return 0.0
    late, early = low_point(ladder.stairs, stay / 4), low_point(ladder.stairs, 3 * stay / 4)
    return late - early if late - early > (late - ladder.usual) / 3 else 0.0


@routine
def spike_length(ladder: Record) -> float:
    """For how many samples the queue has been at a good part of its present height."""
    return stay_above(ladder.stairs, ladder.usual + _BEGUN * (ladder.last - ladder.usual))


@routine
def is_few_jobs(ladder: Record, level: float) -> bool:
    """Whether a level is only a few of the feed's smallest moves above the usual one."""
    return bool(level - ladder.usual <= _FEW_JOBS * grain_of(ladder.memory.whole))


@routine
def is_modest(ladder: Record, level: float) -> bool:
    """Whether a level is one that a busy day could bring."""
    return is_few_jobs(ladder, level) or level - ladder.usual <= FAR * swing_of(ladder)


@routine
def swing_of(ladder: Record) -> float:
    """How far above its usual level the feed has been while healthy."""
    return float(max(ladder.memory.whole.profile.held[0] - ladder.usual, 0.0))


@routine
def learn_pending(ladder: Record, shortest: float, horizon: float) -> None:
    """Add the pending samples to the record. `horizon` is the samples between false alarms."""
    note_open_stays(ladder.stairs, ladder.pending.profile)
    memorise(ladder.memory, ladder.pending, shortest, horizon)
    clear_stretch(ladder.pending)


@routine
def close_pending(ladder: Record) -> None:
    """Complete the pending profile with the stays and runs that are still going on."""
    note_open_stays(ladder.stairs, ladder.pending.profile)
    for run in range(RUNS):
        ladder.pending.profile.runs[run] = max(ladder.pending.profile.runs[run], ladder.runs[run])


@routine
def forget_pending(ladder: Record) -> None:
    """Drop what has not been learned, and every stay that began in it."""
    clear_stretch(ladder.pending)
    ladder.stairs.count = 0


@routine
def start_over(ladder: Record, shortest: float, horizon: float) -> None:
    """Take the pending samples for all that is known: the feed has a new normal."""
    clear_record(ladder.memory)
    close_pending(ladder)
    learn_pending(ladder, shortest, horizon)
    forget_pending(ladder)


@routine
def renew_bounds(ladder: Record, shortest: float, horizon: float, tail: float) -> None:
    """Set the usual level and the ordinary bounds from the record.

    `tail` is how much longer the feed's tail is known to be than an exponential one.
    """
    whole, limits = ladder.memory.whole, ladder.bounds.limits
    if not whole.count:
        return
    ladder.mean, ladder.renewed_at = mean_of(whole), ladder.memory.age
    ladder.usual = ladder.mean + _USUAL * spread_of(whole)
    ladder.foot = whole.lowest if ladder.mean - whole.lowest < spread_of(whole) else ladder.usual
    ladder.margin = margin = margin_for(whole.count, horizon)
    set_bounds(ladder.bounds, whole.profile, ladder.usual, margin)
    sigmas = min(max(_SIGMAS * (1 + math.log(horizon / whole.count)), 1.0), _SIGMAS)
    sigmas *= tail * math.sqrt(max(_EXCURSIONS * _longest_stay(ladder) / whole.count, 1.0))
    _set_heights(ladder, margin, sigmas, horizon)
    limits.runs[RISES] += sigmas
    ladder.bounds.haste /= MARGIN
    depth = max(ladder.mean - whole.lowest, grain_of(whole))
    ladder.dip = ladder.mean - max(margin, MARGIN**2) * depth
    if whole.grain == math.inf:
        ladder.bounds.haste = 1.0
        for rung in range(rung_of(_FIRST_JOB) + 1):
            limits.held[rung] = ladder.usual + grain_of(whole)
    # Flows may have joined an old stream.
    margin = margin_for(min(whole.count, ladder.flow_samples + 1), horizon)
    for run in (SURPLUS, STALL, WAIT, MISSED):
        known = ladder.flow_samples >= shortest
        limits.runs[run] = run_bound(run, whole.profile.runs[run], margin) if known else math.inf


@routine
def _longest_stay(ladder: Record) -> float:
    """Roughly the most samples for which the record has the feed above its usual level."""
    held, rungs = ladder.memory.whole.profile.held, 0
    while rungs < RUNGS and held[rungs] > ladder.usual:
        rungs += 1
    return 2 ** ((rungs - 1) / 2) if rungs < RUNGS else 0.0


@routine
def _tail_scale(ladder: Record) -> float:
    """The height over which the feed's peaks become e times rarer.

    With an exponential tail that is the standard deviation, and the highest of n excursions is
    log(n) of them. A feed that has stayed lower, as a sawtooth does, has a shorter tail,
    unless its record is too young to show it.
    """
    whole = ladder.memory.whole
    excursions = whole.count / max(_longest_stay(ladder), 1.0)
    shown = (whole.profile.held[0] - ladder.mean) / max(math.log(excursions), 1.0)
    return float(min(spread_of(whole), shown * (ladder.margin / MARGIN) ** 2))


@routine
def _set_heights(ladder: Record, margin: float, sigmas: float, horizon: float) -> None:
    """Only the older part of the record gets a young feed's wide margin.

    Otherwise a backlog that grew in steps could raise its own bounds ahead of itself.

    A stay that outlasts all on record is rare by its length alone. So the room for the feed's tail
    shrinks with each further rung, by half once the record is as long as `horizon`.
    """
    generations, whole, usual = ladder.memory.generations, ladder.memory.whole, ladder.usual
    limits, leeway = ladder.bounds.limits.held, (MARGIN - 1) * (usual - whole.lowest)
    beyond = sigmas * _tail_scale(ladder)
    fading = 0.5 ** min(whole.count / horizon, 1.0)
    for rung in range(RUNGS):
        held, older = whole.profile.held[rung], -math.inf
        for at in range(1 if generations[1].count else 0, GENERATIONS):
            if generations[at].count:
                older = max(older, generations[at].profile.held[rung])
        grain = grain_of(whole) if held > whole.lowest else 0.0
        height = max(margin * (older - usual), MARGIN * (held - usual), 0.0)
        least = max(held, ladder.mean) + max(grain, beyond)
        limits[rung] = max(usual + leeway + height, least)
        if held <= usual:
            beyond *= fading


@routine
def margin_for(known: float, horizon: float) -> float:
    return MARGIN * max(caution(horizon, known), 1.0)


@routine
def grain_of(stretch: Record) -> float:
    """The smallest move, or one job if there has been none."""
    return float(stretch.grain) if stretch.grain < math.inf else 1.0
