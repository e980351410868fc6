"""What the engine can tell about its streams, for pages, metrics and reports."""

from dataclasses import dataclass

from queuewatch.detectors.arrays import Floats, Integers

# Worst first.
STATES = ("alarm", "stale", "stuck", "warning", "learning", "ok")


@dataclass(frozen=True, kw_only=True)
class Status:
    """One stream now. Times and durations are in seconds, and None until they are known.

    Attributes:
        state: One of `STATES`.
        progress: How much of the first learning period is done, from 0 to 1.
        score: The largest share of its limit that any chart has reached. An alarm comes at 1.
        samples: Samples taken in.
        late: Samples dropped as repeats or as later than `lateness` allows.
        stray: Samples dropped because their time was far ahead of the samples around them.
        points: Grid points that had a value.
        missing: Grid points that had none.
        learn_points: Grid points with a value that the first learning period needs.
        seasonal: Whether a daily or weekly pattern is in use.
    """

    name: str
    state: str
    progress: float
    score: float
    interval: float | None
    false_alarm_every: float | None
    last_time: float | None
    last_value: float | None
    samples: int
    late: int
    stray: int
    points: int
    missing: int
    learn_points: int | None
    seasonal: bool


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Every stream now, as columns of equal length.

    `state` indexes `STATES`; `heard` is the caller's clock at the last sample; unknown times and
    values are NaN.
    """

    names: list[str]
    state: Integers
    progress: Floats
    score: Floats
    last_time: Floats
    last_value: Floats
    heard: Floats


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A stream's windows, oldest first.

    Attributes:
        time: The end of each window.
        mean, wafm: Its batch mean and its waFm.
        low, high: The range expected of the feed there; NaN while that is not known.
        scores: For each statistic, the signed share of its limit. An alarm comes at +1 or -1.
    """

    time: Floats
    mean: Floats
    wafm: Floats
    low: Floats
    high: Floats
    scores: dict[str, Floats]
