"""A stream's last five weeks, as a few small numbers for each hour.

The summary judges nothing, and keeps incidents like any other time. A slot is an hour, or longer
where samples are further apart than that. Slots are numbered on the local clock, from a Monday.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import inline_routine, routine

SLOTS = 5 * 7 * 24
DAY_SLOTS, DAYS = 24, 7  # The most slots in a day, and the days in a week.

# What is measured. First come the highest levels that were held for each of some durations. The
# short ones are stored, and the long ones follow from the lowest level of each slot.
SHORT, DURATIONS = 6, 11
# Then come runs: rises with no fall, samples in which work waited and none was completed, the
# oldest job's age in samples where the source gives it, and samples in which nothing arrived.
RISES, STALL, WAIT, SILENCE, MEASURES = range(DURATIONS, DURATIONS + 5)
# These describe, and have no bound.
ARRIVALS, MEAN, STEP, LOW, ROWS = range(MEASURES, MEASURES + 5)

# How a slot counts in the fit. Only the incident sets these. The last three are its severities.
ORDINARY, LEFT_OUT, IN_FULL, NOTED, WARNED, HARMED = range(6)

_OF_LENGTH = np.array([*range(SHORT), MEAN, RISES, STEP])
_LEVELS = SHORT + 1  # So many of those are stored as heights above the slot's lowest level.
_OF_FLOWS = np.array([STALL, WAIT, SILENCE, ARRIVALS])
NAN_BITS = 0x7FC0  # These are flipped in a packed figure, so that zeros mean that nothing is known.

SUMMARY = record(
    first="i8",  # The slot in which the stream began.
    slot="i8",  # The one in progress.
    samples="f8",  # So far in that slot.
    so_far=("f8", ROWS),  # The most of each measure in it, sums for the means, and the lowest.
    low=("f8", SLOTS),
    figures=("u2", (SLOTS, len(_OF_LENGTH))),
    weight=("u1", SLOTS),
)
# The part that only a stream with flows has.
FLOW_SUMMARY = record(figures=("u2", (SLOTS, len(_OF_FLOWS))))

# A summary unpacked: whole days from the slot `start`, with NaN for all that is not known.
_COLUMNS = SLOTS + 2 * DAY_SLOTS
PAST = record(
    start="i8",
    first="i8",  # The first column that it holds, and the one in progress.
    now="i8",
    columns="i8",
    rows=("f8", (ROWS, _COLUMNS)),
    low=("f8", _COLUMNS),  # That row again, with the slots that are left out.
    weight=("u1", _COLUMNS),
    alarmed="i8",  # The slots with samples that had an alarm.
    harmed="i8",  # Those of them that were critical.
    harmless="i8",  # The incidents that were not critical.
    grain="f8",  # The smallest step that the feed has taken.
    work=("f8", (3, _COLUMNS)),
)


@inline_routine
def add_sample(summary: Record, value: float, step: float) -> None:
    so_far = summary.so_far
    summary.samples += 1
    so_far[MEAN] += value
    so_far[STEP] += step * step
    so_far[LOW] = min(so_far[LOW], value)


@routine
def begin_slot(summary: Record, flows: Record, slot: int) -> None:
    """Go on to a later slot. Those between had no samples."""
    store_slot(summary, flows)
    for skipped in range(max(summary.slot, slot - SLOTS) + 1, slot + 1):
        summary.low[skipped % SLOTS], summary.weight[skipped % SLOTS] = math.nan, ORDINARY
    summary.slot, summary.samples = slot, 0.0
    for row in range(ROWS):
        summary.so_far[row] = -math.inf
    summary.so_far[MEAN], summary.so_far[STEP], summary.so_far[LOW] = 0.0, 0.0, math.inf


@routine
def store_slot(summary: Record, flows: Record) -> None:
    """Write down the slot in progress, as it stands."""
    at, so_far = summary.slot % SLOTS, summary.so_far
    summary.low[at] = low = so_far[LOW] if summary.samples else math.nan
    for place, row in enumerate(_OF_LENGTH):
        figure = so_far[row] / summary.samples if row >= ARRIVALS else so_far[row]
        figure = math.sqrt(figure) if row == STEP else figure
        summary.figures[at, place] = _packed(figure - low * (place < _LEVELS))
    for place, row in enumerate(_OF_FLOWS):
        figure = so_far[row] / summary.samples if row == ARRIVALS else so_far[row]
        flows.figures[at, place] = _packed(figure)


@routine
def unpack(summary: Record, flows: Record, terms: Record, order: Record, past: Record) -> None:
    """Fill in `past`, up to the day of `order.slot`. Slots from its `open_from` are left out."""
    oldest, rows = max(summary.first, summary.slot + 1 - SLOTS), past.rows
    past.start = oldest - oldest % terms.per_day
    past.first, past.now = oldest - past.start, summary.slot - past.start
    past.alarmed = past.harmed = past.harmless = weight = 0
    past.columns = ((order.slot - past.start) // terms.per_day + 1) * terms.per_day
    past.grain = order.grain
    for column in range(past.columns):
        slot = past.start + column
        at = slot % SLOTS
        past.low[column] = summary.low[at] if oldest <= slot <= summary.slot else math.nan
        before, weight = weight, LEFT_OUT if slot >= order.open_from else summary.weight[at]
        low = rows[LOW, column] = math.nan if weight == LEFT_OUT else past.low[column]
        past.weight[column] = weight
        past.alarmed += weight >= NOTED and not math.isnan(low)
        past.harmed += weight == HARMED and not math.isnan(low)
        past.harmless += before == ORDINARY < weight < HARMED and not math.isnan(low)
        nothing = 0 * low  # NaN if the slot does not count.
        for place, row in enumerate(_OF_LENGTH):
            rows[row, column] = _unpacked(summary.figures[at, place])
            rows[row, column] += low if place < _LEVELS else nothing
        for place, row in enumerate(_OF_FLOWS):
            rows[row, column] = _unpacked(flows.figures[at, place]) + nothing
    span, below = 1, rows[LOW]
    for row in range(SHORT, DURATIONS):
        # A stay of n + 1 slots covers n whole ones, wherever it begins.
        whole = round(terms.durations[row] / terms.slot_samples) - 1
        _lowest_of(below, past.columns, span, whole, rows[row])
        span, below = whole, rows[row]


@routine
def _lowest_of(lows: Floats, columns: int, span: int, longer: int, result: Floats) -> None:
    """From the lowest level of each `span` slots, that of each `longer` ones."""
    for column in range(columns):
        lowest = lows[column]
        for back in range(span, min(longer, column + 1), span):
            lowest = lows[column - back] if lows[column - back] < lowest else lowest
        result[column] = lowest


@routine
def _packed(figure: float) -> int:
    """The upper half of a single-precision float, which is good to under one percent."""
    return int(np.float32(figure).view(np.uint32) >> 16) ^ NAN_BITS if abs(figure) < math.inf else 0


@inline_routine
def _unpacked(code: int) -> float:
    return float(np.uint32((code ^ NAN_BITS) << 16).view(np.float32))
