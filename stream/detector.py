"""The engine as a river drift detector: one stream, counted in samples."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from river import base

from queuewatch.detectors.arrays import Floats, Record
from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.errors import InputError
from queuewatch.stream.events import Change
from queuewatch.stream.settings import Band, Settings, require_number
from queuewatch.stream.state.migrations import upgrade
from queuewatch.stream.values import as_values
from queuewatch.stream.watch.fields import WATCH, new_scratch
from queuewatch.stream.watch.findings import ALARM, RECOVERED, collect
from queuewatch.stream.watch.observing import observe_many
from queuewatch.stream.watch.sizing import PARTS, WARNING, derive_plan
from queuewatch.stream.watch.wording import describe

__all__ = ["PARTS", "Detector"]

_PLAIN_NUMBERS = frozenset({int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})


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
        self._watch = self._new_watch()
        self._scratch = new_scratch()
        # `update` only collects samples until one could raise an event: the last of a window, or
        # a jump. `_room` is how many more may wait, and `_reach` the largest step that is harmless.
        self._waiting: list[float] = []
        self._room, self._last, self._reach = 0, math.nan, 0.0

    def update(self, x: float) -> None:
        """Take one sample, then read `drift_detected` and `warning_detected`. NaN is missing."""
        if x.__class__ is not float:
            try:
                x = float(x) if x.__class__ in _PLAIN_NUMBERS else _as_float(x)
            except OverflowError:
                x = math.inf
        if self._room and abs(x - self._last) < self._reach:
            self._room -= 1
            self._last = x
            self._waiting.append(x)
        elif math.isinf(x):
            raise InputError(f"a sample must be a finite number or NaN, not {x}")
        else:
            self._waiting.append(x)
            self._flush()

    def update_many(self, values: ArrayLike | Iterable[float]) -> list[Change]:
        """Take many samples and return their events: what `update` would give, much faster."""
        samples = as_values(values)
        if not len(samples):
            return []
        if self._waiting:
            self._flush()
        events = []
        while len(samples):
            samples = samples[observe_many(self._watch, self._scratch, samples) :]
            events += self._collect()
        self._flush()
        self._mark(events)
        return events

    def _flush(self) -> None:
        waiting, self._waiting = np.array(self._waiting), []
        found, self._warning_detected, self._room, self._last, self._reach = _observe_few(
            self._watch, self._scratch, waiting
        )
        self._drift_detected = False
        if found:
            self._mark(self._collect())

    def _mark(self, events: list[Change]) -> None:
        if events:
            self.last_event = events[-1]
            if events[-1].index == self._watch["index"][0] - 1:
                self._drift_detected, self._warning_detected, self._room = True, False, 0

    def _collect(self) -> list[Change]:
        return [
            Change(
                type="alarm" if finding["type"] == ALARM else "recovered",
                index=finding["index"],
                change_index=finding["change_index"],
                **describe(finding, "{:,} samples".format),
            )
            for finding in collect(self._scratch["findings"][0])
            if finding["type"] in (ALARM, RECOVERED)
        ]

    def _new_watch(self) -> Record:
        require_number("false_alarm_every", self.false_alarm_every)
        settings = Settings(**{k: v for k, v in self._get_params().items() if k != "without"})
        left_out = {self.without} if isinstance(self.without, str) else set(self.without or ())
        if unknown := left_out - set(PARTS):
            raise InputError(f"without takes names from {', '.join(PARTS)}, not {min(unknown)!r}")
        watch = np.zeros(1, WATCH)
        plan = watch["plan"][0]
        plan["false_alarm_every"] = self.false_alarm_every
        plan["learn"] = math.nan if self.learn is None else self.learn
        plan["min_level"] = -math.inf if self.min_level is None else self.min_level
        plan["min_change"], plan["longest_window"] = self.min_change, math.inf
        plan["traffic_band"], plan["slow_band"] = settings.traffic_band, settings.slow_band
        plan["without"] = [part in left_out for part in PARTS]
        _derive(watch)
        return watch

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scratch"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _scratch=new_scratch())
        self._watch, self._waiting = upgrade(self._watch, WATCH), list(self._waiting)
        _derive(self._watch)  # Another release may have had other limits.


def _as_float(x: object) -> float:
    if not isinstance(x, Real | Decimal):
        raise InputError(f"a sample must be a number, not {x!r}")
    return float(x)


@kernel
def _derive(watches: Record) -> None:
    watch = watches[0]
    derive_plan(watch.plan)
    watch.settle_after[0] = max(watch.plan.false_alarm_every, 4 * watch.plan.first_alarm)


@kernel
def _observe_few(
    watches: Record, scratches: Record, values: Floats
) -> tuple[int, bool, int, float, float]:
    watch, scratch = watches[0], scratches[0]
    observe_many(watches, scratches, values)
    size = watch.plan.window
    room = size - 1 - watch.ring.written % size if watch.adjacent else 0
    # With a limit of zero, a step of zero is still no jump.
    reach = max(watch.jump_limit, 5e-324)
    return scratch.findings.count, watch.score >= WARNING, room, watch.last, reach
