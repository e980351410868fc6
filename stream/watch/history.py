"""A stream's latest windows, kept to date a change and to draw."""

import math

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import inline_routine, routine
from queuewatch.detectors.statistics import CHARTED
from queuewatch.stream.views import WITHHELD

LENGTH = 64
REASONS = ("", *WITHHELD)  # Why a window raised no alarm, by number.
SCORE_STEPS = 50  # Scores are stored in fiftieths of the limit.
LARGEST_VALUE = 1e30  # Figures count as at most this, so that their powers and sums stay finite.

HISTORY = record(
    end=("i8", LENGTH),  # The window's last sample.
    mean=("f8", LENGTH),
    excess=("f4", LENGTH),  # Of the mean over what was expected; NaN if nothing was.
    wafm=("f4", LENGTH),
    expected_wafm=("f4", LENGTH),
    residual=("f4", (LENGTH, CHARTED)),
    score=("i1", (LENGTH, CHARTED)),
    withheld=("u1", LENGTH),
    low=("f4", LENGTH),  # The ends of the expected range, counted from the mean.
    high=("f4", LENGTH),
    rates=("f4", (LENGTH, 2)),  # Of arrivals and of completions.
    written="i8",
)


@inline_routine
def place(history: Record, back: int) -> int:
    """Where the window is that came `back` before the last."""
    return int((history.written - 1 - back) & (LENGTH - 1))


@routine
def remember(history: Record, end: int, window: Record, charts: Record, charted: bool) -> None:
    history.written += 1
    at = place(history, 0)
    history.end[at], history.mean[at], history.wafm[at] = end, window.mean, window.wafm
    history.excess[at] = _in_range(window.mean - window.expected)
    history.expected_wafm[at] = _in_range(window.expected_wafm)
    for statistic in range(CHARTED):
        history.residual[at, statistic] = _in_range(window.residual[statistic]) if charted else 0.0
        score = min(max(charts.score[statistic], -2.5), 2.5)
        history.score[at, statistic] = int(SCORE_STEPS * score)


@routine
def note_range(
    history: Record, low: float, high: float, arrivals: float, completions: float
) -> None:
    """Keep, beside the latest window, the range that it was judged against, and its rates."""
    at, known = place(history, 0), 1.0 if high < math.inf else math.nan
    history.low[at] = known * _in_range(low - history.mean[at])
    history.high[at] = known * _in_range(high - history.mean[at])
    history.rates[at, 0], history.rates[at, 1] = arrivals, completions


@routine
def _in_range(value: float) -> float:
    return math.copysign(LARGEST_VALUE, value) if abs(value) > LARGEST_VALUE else value


@routine
def windows_changed(history: Record, statistic: int, sign: float, longest: int) -> int:
    """The most likely number of windows since a statistic shifted that way."""
    best, windows, total = -math.inf, 1, 0.0
    for back in range(min(longest, history.written, LENGTH)):
        total += sign * history.residual[place(history, back), statistic]
        if total / math.sqrt(back + 1) > best:
            best, windows = total / math.sqrt(back + 1), back + 1
    return windows


@routine
def total_of(history: Record, statistic: int, windows: int) -> float:
    total = 0.0
    for back in range(windows):
        total += history.residual[place(history, back), statistic]
    return total
