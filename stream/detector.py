"""The engine as a river drift detector: one stream, counted in samples."""

import functools
import math
import struct
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from river import base

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import entry_point, kernel
from queuewatch.detectors.errors import InputError
from queuewatch.detectors.flows.meter import METER
from queuewatch.detectors.wafm import LONGEST_WINDOW
from queuewatch.stream.events import Change
from queuewatch.stream.settings import Band, Settings, require_number
from queuewatch.stream.state.migrations import upgrade
from queuewatch.stream.values import as_values
from queuewatch.stream.watch.listening import COUNTED_STREAM, Listener
from queuewatch.stream.watch.observing import observe
from queuewatch.stream.watch.sizing import PARTS, WARNING, derive_plan
from queuewatch.stream.watch.slack import measure_slack
from queuewatch.stream.watch.wording import describe

__all__ = ["PARTS", "Detector"]

_PLAIN_NUMBERS = frozenset({int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
_CHECK_RARITY = 20.0
_NO_FLOWS = np.zeros(1, METER)
# By the number of samples. They fill an array in half the time that numpy takes to make one.
_PACKERS = [struct.Struct(f"{count}d").pack_into for count in range(LONGEST_WINDOW + 1)]
_UNSTORED = "_listener", "_scratch", "_buffer", "_observe"


class Detector(base.DriftAndWarningDetector, base.Estimator):
    """Watches evenly spaced samples of a queue's length for a change of regime.

    Args:
        false_alarm_every: Mean number of samples between false alarms.
        learn: Samples before the first alarm may be raised. By default as few as is sound.
        min_level: No alarm while the feed is below this level.
        min_change: No alarm while the level has moved by less than this.
        traffic_band: The frequencies of waFm, as shares of the Nyquist frequency.
        slow_band: The frequencies whose share of waFm shows the variability of service.
        without: Statistics or charts to leave out, from `PARTS`.

    Attributes:
        last_event: The latest `Change`, or None.

    >>> values = np.random.default_rng(1).poisson([20] * 3000 + [26] * 500)
    >>> [(event.type, event.direction) for event in Detector().update_many(values)]
    [('alarm', 'up')]
    """

    def __init__(
        self,
        false_alarm_every: float = 20_000,
        learn: float | None = None,
        min_level: float | None = None,
        min_change: float = 0.0,
        traffic_band: Band = (0.0, 1.0),
        slow_band: Band = (0.0, 0.35),
        without: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        self.false_alarm_every = false_alarm_every
        self.learn = learn
        self.min_level = min_level
        self.min_change = min_change
        self.traffic_band = traffic_band
        self.slow_band = slow_band
        self.without = without or None  # river cannot clone an empty tuple.
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        self.last_event: Change | None = None
        self._stream = self._new_stream()
        self._waiting: list[float] = []
        self._set_up()

    def _set_up(self) -> None:
        self._listener = Listener()
        self._listener.attend(self._stream)
        self._scratch = self._listener.scratch
        self._buffer: Any = np.zeros(LONGEST_WINDOW)
        self._observe = _typed_kernel()
        # `update` only collects samples while none could raise an event; see `slack`.
        self._room = self._run = self._longest_run = 0
        self._last = self._least = self._usual = self._most = math.nan

    def update(self, x: float) -> None:
        """Take one sample, then read `drift_detected` and `warning_detected`. NaN is missing."""
        if type(x) is not float:
            try:
                x = float(x) if type(x) in _PLAIN_NUMBERS else _as_float(x)
            except OverflowError:
                x = math.inf
        waiting = self._waiting  # Each branch makes only the comparisons that it needs.
        if len(waiting) < self._room:
            if x > self._usual or x > self._last:
                if self._run > 0 and x <= self._most:
                    self._run, self._last = self._run - 1, x
                    waiting.append(x)
                    return
            elif x == self._last:
                waiting.append(x)
                return
            elif x >= self._least:
                self._run, self._last = self._longest_run, x
                waiting.append(x)
                return
        if math.isinf(x):
            raise InputError(f"a sample must be a finite number or NaN, not {x}")
        waiting.append(x)
        self._flush()

    def update_many(self, values: ArrayLike | Iterable[float]) -> list[Change]:
        """Take many samples and return their events: what `update` would give, much faster."""
        samples = as_values(values)
        if not len(samples):
            return []
        if self._waiting:
            self._flush()
        self._observe(self._stream, _NO_FLOWS, self._scratch, samples, len(samples))
        events = self._collect()
        self._flush()
        self._mark(events)
        return events

    def _flush(self) -> None:
        count = len(self._waiting)
        _PACKERS[count](self._buffer, 0, *self._waiting)
        self._waiting.clear()
        self._warning_detected, self._last, slack = self._observe(
            self._stream, _NO_FLOWS, self._scratch, self._buffer, count
        )
        self._room, self._run, self._longest_run, self._least, self._usual, self._most = slack
        self._drift_detected = False
        if self._listener.has_news:
            self._mark(self._collect())

    def _mark(self, events: list[Change]) -> None:
        if events:
            self.last_event = events[-1]
            if events[-1].index == self._stream["watch"]["index"][0] - 1:
                self._drift_detected, self._warning_detected, self._room = True, False, 0

    def _collect(self) -> list[Change]:
        return [
            Change(
                type="alarm" if report.kind == "alarm" else "recovered",
                index=round(report.now.time),
                change_index=round(report.since),
                **describe(report),
            )
            for report in self._listener.collect()
            if report.kind in ("alarm", "recovered")
        ]

    def _new_stream(self) -> Record:
        require_number("false_alarm_every", self.false_alarm_every)
        settings = Settings(**{k: v for k, v in self._get_params().items() if k != "without"})
        left_out = {self.without} if isinstance(self.without, str) else set(self.without or ())
        if unknown := left_out - set(PARTS):
            raise InputError(f"without takes names from {', '.join(PARTS)}, not {min(unknown)!r}")
        stream = np.zeros(1, COUNTED_STREAM)
        plan = stream["watch"]["plan"][0]
        plan["false_alarm_every"] = self.false_alarm_every
        plan["learn"] = math.nan if self.learn is None else self.learn
        plan["min_level"] = -math.inf if self.min_level is None else self.min_level
        plan["min_change"] = self.min_change
        plan["traffic_band"], plan["slow_band"] = settings.traffic_band, settings.slow_band
        plan["without"] = [part in left_out for part in PARTS]
        _derive(stream)
        return stream

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _UNSTORED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_watch" in state:  # Layouts 1 and 2 had nothing beside the watch.
            watch = vars(self).pop("_watch")
            self._stream = watch.view([("watch", watch.dtype)])
        self._stream, self._waiting = upgrade(self._stream, COUNTED_STREAM)[0], list(self._waiting)
        _derive(self._stream)  # Another release may have had other limits.
        self._set_up()


def _as_float(x: object) -> float:
    if not isinstance(x, Real | Decimal):
        raise InputError(f"a sample must be a number, not {x!r}")
    return float(x)


@kernel
def _derive(streams: Record) -> None:
    plan = streams[0].watch.plan
    plan.interval, plan.max_length, plan.max_wait = 1.0, math.inf, math.inf
    plan.hours_per_sample = 1 / 60  # Its summary has a slot for every 60 samples.
    derive_plan(plan)
    # It is there to find changes, so the charts get nearly all of its false alarms.
    plan.terms.false_alarm_every *= _CHECK_RARITY
    plan.settle_after[0] = max(plan.false_alarm_every, 4 * plan.first_alarm)


@functools.cache
def _typed_kernel() -> Callable[..., Any]:
    """Telling the types of the arguments would take longer than observing a window."""
    streams = np.zeros(1, COUNTED_STREAM)
    return entry_point(_observe, streams, _NO_FLOWS, Listener().scratch, np.zeros(1), 0)


@kernel
def _observe(
    streams: Record, meters: Record, scratches: Record, values: Floats, count: int
) -> tuple[bool, float, tuple[int, int, int, float, float, float]]:
    stream, meter, scratch = streams[0], meters[0], scratches[0]
    for value in values[:count]:
        observe(stream, meter, scratch, value)
    return stream.watch.score >= WARNING, stream.watch.last, measure_slack(stream)
