"""What the engine can tell about its streams, for pages, metrics and reports."""

from dataclasses import dataclass, field

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.events import Severity

# Worst first.
STATES = ("alarm", "stale", "stuck", "warning", "learning", "ok")
# Least first.
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
# What a status and an overview say of the queue itself, as `Event` describes it.
GAUGES = ("growth", "wait", "drained_in", "limit_in", "arrival_rate", "completion_rate")

# Why a sample is not used. Each is a field of `Status`.
DROPPED = ("late", "stray", "no_value")

# Why something that stood out raised no alarm.
WITHHELD = {
    "learning": "The stream was still learning.",
    "scheduled": "It came on schedule, and was like the earlier ones.",
    "recurring": "Backlogs like this have come so often that they count as usual.",
    "expected": "It was like an incident that was marked as expected.",
    "brief": "It was no higher, for no longer, than the feed has been while healthy.",
    "long_job": "It looked like one long job.",
    "too_small": "It was under min_level or min_change.",
    "new_day": "This day of the week had not been seen before.",
    "daily_pattern": "The days before did the same.",
    "wander": "It differed from the usual week no more than days do.",
    "reported": "It was part of an incident that had been reported.",
    "returning": "The feed was on its way back to normal.",
    "frozen": "The value was frozen.",
    "aftermath": "An incident had just begun or ended.",
}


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
        no_value: Samples whose value was missing.
        clock_steps: How often the sender's clock went back, and was followed.
        points: Grid points that had a value.
        missing: Grid points that had none.
        learn_points: Grid points with a value that the first learning period needs.
        seasonal: Whether a daily or weekly pattern is in use.
        incident, severity: Those of the open incident.
        usual: The level that is usual now.
        consumers: Their number, where the source counts them.
        retired: Whether it is left alone, because nobody is meant to read it any more.

    The fields of `GAUGES` mean what they do on an `Event`.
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
    no_value: int = 0
    clock_steps: int = 0
    incident: str | None = None
    severity: Severity | None = None
    consumers: float | None = None
    usual: float | None = None
    growth: float | None = None
    wait: float | None = None
    drained_in: float | None = None
    limit_in: float | None = None
    arrival_rate: float | None = None
    completion_rate: float | None = None
    retired: bool = False


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Every stream now, as columns of equal length.

    `state` indexes `STATES`; `heard` is the caller's clock at the last sample; unknown times and
    values are NaN. `severity` indexes `SEVERITIES`, and is -1 with no open incident. `gauges` has a
    column for `usual` and for each of `GAUGES`, unless they were not asked for.
    """

    names: list[str]
    state: Integers
    progress: Floats
    score: Floats
    last_time: Floats
    last_value: Floats
    heard: Floats
    severity: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    gauges: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A stream's windows, oldest first.

    Attributes:
        time: The end of each window.
        mean, wafm: Its batch mean and its waFm.
        low, high: The range expected of the feed there; NaN while that is not known.
        scores: For each statistic, the signed share of its limit. An alarm comes at +1 or -1.
        withheld: Why it raised no alarm although it stood out: a key of `WITHHELD`, or "".
        arrival_rate, completion_rate: Per second; NaN without flows.
    """

    time: Floats
    mean: Floats
    wafm: Floats
    low: Floats
    high: Floats
    scores: dict[str, Floats]
    withheld: list[str] = field(default_factory=list)
    arrival_rate: Floats = field(default_factory=lambda: np.zeros(0))
    completion_rate: Floats = field(default_factory=lambda: np.zeros(0))
