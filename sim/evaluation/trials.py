"""The work that is spread over processes: tuning, runs with a change, and runs without."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.sim.evaluation.scenarios import MOST_SAMPLES, Scenario, Signals
from queuewatch.sim.evaluation.tuning import Peer, Rule, Signal, tune
from queuewatch.stream.detector import Detector

# Each kind of run has seeds of its own, so nothing is scored on what it was tuned on.
_TUNING, _CHANGED, _UNCHANGED = range(3)
# The tuning run holds an alarm for every two runs that are scored, within these bounds. A count of
# 100 is good to a tenth, which moves a delay by a few hundredths.
_FEWEST_ALARMS, _MOST_ALARMS = 50, 100
# The tuning run is simulated in pieces of this many alarms, which bounds the jobs in memory.
_PIECE = 10


class Alarm(NamedTuple):
    """`start` and `cause` come from queuewatch alone."""

    sample: int
    start: int | None = None
    cause: str | None = None
    recovery: bool = False


@dataclass(frozen=True)
class Ours:
    """queuewatch, with some of its parts left out."""

    without: tuple[str, ...] = ()

    def alarms(self, scenario: Scenario, signals: Signals, most: int | None) -> list[Alarm]:
        detector = Detector(
            false_alarm_every=scenario.samples(scenario.false_alarm_every),
            learn=scenario.samples(scenario.learn),
            without=self.without or None,
        )
        return [
            Alarm(event.index, event.change_index, event.cause, event.type == "recovered")
            for event in detector.update_many(signals["lengths"])[:most]
        ]


@dataclass(frozen=True)
class Tuned:
    """A peer at one of its settings."""

    rule: Rule
    signal: Signal
    has_limit: bool

    def alarms(self, scenario: Scenario, signals: Signals, most: int | None) -> list[Alarm]:
        return list(map(Alarm, self.rule.alarms(signals[self.signal], most).tolist()))


Entrant: TypeAlias = Ours | Tuned


@dataclass(frozen=True)
class Tuning:
    """Tune each setting of `peer` on one long run of `scenario`, which has no change."""

    scenario: Scenario
    history: int
    peer: Peer
    runs: int
    seed: int

    def run(self) -> list[Tuned]:
        every = self.scenario.samples(self.scenario.false_alarm_every)
        alarms = min(max(self.runs // 2, _FEWEST_ALARMS), _MOST_ALARMS)
        pieces = min(alarms // _PIECE, max(1, MOST_SAMPLES // every))
        values = _long_run(self.scenario, pieces, self.seed)[self.peer.signal]
        return [
            Tuned(tuned, self.peer.signal, limit is not None)
            for rule, limit in self.peer.candidates(values, self.history)
            if (tuned := tune(rule, limit, values, pieces * _PIECE))
        ]


@lru_cache(maxsize=1)
def _long_run(scenario: Scenario, pieces: int, seed: int) -> Signals:
    duration = scenario.learn + _PIECE * scenario.false_alarm_every
    settled = scenario.samples(scenario.learn)  # Each piece starts from an empty queue.
    parts: dict[Signal, list[Floats]] = {}
    for piece in range(pieces):
        for signal, values in scenario.draw(duration, seed, _TUNING, piece).items():
            parts.setdefault(signal, []).append(values[settled:])
    return {signal: np.concatenate(values) for signal, values in parts.items()}


@dataclass(frozen=True)
class Trial:
    """Some runs of one scenario. Every entrant starts afresh on each, and sees the same feed."""

    scenario: Scenario
    entrants: Sequence[Entrant]
    runs: range
    seed: int

    def first_alarms(self) -> list[list[Alarm | None]]:
        """For each run with the change, each entrant's first alarm."""
        return [
            [next(iter(each.alarms(self.scenario, signals, 1)), None) for each in self.entrants]
            for signals in self._draw(self.scenario, self.scenario.duration, _CHANGED)
        ]

    def false_alarms(self) -> list[list[list[Alarm]]]:
        """For each unchanged run, each entrant's alarms in the time that should hold one."""
        scenario = self.scenario.unchanged()
        learned = scenario.samples(scenario.learn)
        return [
            [
                [alarm for alarm in each.alarms(scenario, signals, None) if alarm.sample >= learned]
                for each in self.entrants
            ]
            for signals in self._draw(
                scenario, scenario.learn + scenario.false_alarm_every, _UNCHANGED
            )
        ]

    def _draw(self, scenario: Scenario, duration: float, kind: int) -> Iterator[Signals]:
        return (scenario.draw(duration, self.seed, kind, run) for run in self.runs)
