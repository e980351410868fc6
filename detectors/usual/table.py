"""What a fit is told, and the table that it gives: what is usual in each slot of today."""

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.usual.summary import DAY_SLOTS, DAYS, DURATIONS, MEASURES, SHORT

SEASONS = ("off", "auto", "daily", "weekly")
OFF, AUTO, DAILY, WEEKLY = range(len(SEASONS))

TERMS = record(
    slot_hours="f8",
    slot_samples="f8",
    per_day="i8",  # Slots.
    durations=("f8", DURATIONS),  # In samples, ascending.
    seasons="i8",
    false_alarm_every="f8",  # In samples.
)

# One slot. Levels are in single precision, and so are counted from the table's `base`.
SLOT = record(
    level=("f4", 2),  # By two profiles, which differ until this weekday has been seen twice.
    step=("f4", 2),  # The root mean square.
    due="f4",  # The arrivals in a sample that can be counted on.
    edge="f4",  # The level at which a backlog is over.
    bounds=("f4", MEASURES),
)

USUAL = record(
    fitted="?",
    seasonal="?",  # The level or the step follows the clock.
    base="f8",  # The level of the queue when it is as good as empty.
    zero="f8",  # The level that would mean no traffic at all.
    step="f8",  # The typical one, over the whole week.
    dip="f8",  # Under this, the queue is far shorter than usual.
    busy="f8",  # A slot whose first bound is higher than this has a scheduled job.
    trend="f8",  # The growth in a sample of a slow leak, or zero.
    slots=(SLOT, DAY_SLOTS),
    closed=("u1", DAYS * DAY_SLOTS),  # The slots of the week in which no samples are due.
)


@routine
def set_terms(terms: Record, hours_per_sample: float, seasons: int, run_length: float) -> None:
    """Choose the slots and the durations for a stream whose samples are so many hours apart."""
    hours = max(np.ceil(hours_per_sample - 1e-6), 1.0)
    while hours < DAY_SLOTS and DAY_SLOTS % hours:
        hours += 1
    terms.slot_hours, terms.per_day = hours, max(DAY_SLOTS // hours, 1)
    terms.slot_samples = samples = hours / hours_per_sample
    terms.seasons, terms.false_alarm_every = seasons if hours <= DAY_SLOTS else OFF, run_length
    for rung in range(SHORT):
        terms.durations[rung] = max(np.rint(samples ** (rung / (SHORT - 1))), rung + 1)
    slots = np.ceil(terms.durations[SHORT - 1] / samples - 0.5)
    for rung in range(SHORT, DURATIONS):
        terms.durations[rung] = (slots * 2 ** (rung - SHORT) + 1) * samples
