"""From alarms to figures: one detector on one scenario, and on all of them together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Literal

from queuewatch.sim.evaluation import estimates
from queuewatch.sim.evaluation.estimates import Estimate
from queuewatch.sim.evaluation.labelled import OURS
from queuewatch.sim.evaluation.scenarios import Scenario
from queuewatch.sim.evaluation.trials import Alarm

Role = Literal["ours", "reduced", "peer", "untuned", "yardstick"]
BEST_PEER = "best peer"


@dataclass(frozen=True, kw_only=True)
class Detection:
    """What came of the runs with a change. Durations are in the scenario's unit of time.

    Attributes:
        runs: Runs that were scored.
        left_out: Runs that were not, because an alarm came before the change.
        delay: The mean time to the first alarm. A miss counts as the whole rest of the run.
        misses: The share of scored runs with no alarm.
        start_error: The median distance of the estimated start from the true one.
        causes: How often each cause was given.
        right_cause: The share of alarms that gave the scenario's cause.
    """

    runs: int
    left_out: int
    delay: Estimate | None
    misses: Estimate | None
    start_error: Estimate | None
    causes: dict[str, int]
    right_cause: Estimate | None


@dataclass(frozen=True, kw_only=True)
class Score:
    """One detector on one scenario.

    Attributes:
        role: "reduced" is queuewatch with parts left out. A "yardstick" knows more than the
            queue's length, and an "untuned" peer has no limit to tune or did not keep the rate.
        false_alarms: Alarms on unchanged runs, over the number asked for.
        recoveries: `recovered` events on those runs, in the same unit.
        detection: None if the scenario has no change.
        setting: The peer's best setting.
    """

    detector: str
    role: Role
    false_alarms: Estimate
    recoveries: float
    detection: Detection | None
    setting: dict[str, Any] | None

    @property
    def delay(self) -> Estimate | None:
        return self.detection.delay if self.detection else None


@dataclass(frozen=True, kw_only=True)
class Result:
    """Every detector on one scenario, queuewatch first. The other fields are the scenario's."""

    scenario: str
    interval: float
    learn: float
    false_alarm_every: float
    change: float | None
    cause: str | None
    scores: list[Score]

    def score_of(self, detector: str) -> Score | None:
        """That detector's score, or for `BEST_PEER` that of the quickest tuned peer."""
        if detector != BEST_PEER:
            return next((score for score in self.scores if score.detector == detector), None)
        peers = [(s.delay.value, s) for s in self.scores if s.role == "peer" and s.delay]
        return min(peers, key=lambda pair: pair[0])[1] if peers else None

    def floored(self, score: Score) -> Estimate | None:
        """Its delay, but at least one interval: a single zero would ruin a geometric mean."""
        return score.delay and Estimate(*(max(end, self.interval) for end in astuple(score.delay)))


@dataclass(frozen=True, kw_only=True)
class Standing:
    """One detector over the scenarios that it took part in.

    Attributes:
        false_alarms, most_false_alarms: The mean and the largest of `Score.false_alarms`.
        delay: The geometric mean of its delays.
        ours_over_this: The geometric mean of queuewatch's delay over its delay.
    """

    detector: str
    scenarios: int
    false_alarms: float
    most_false_alarms: float
    delay: Estimate | None
    ours_over_this: Estimate | None


def detection_of(scenario: Scenario, firsts: Sequence[Alarm | None]) -> Detection:
    """Score one detector's first alarm in each run with the change."""
    change, interval = scenario.queue.change or 0, scenario.interval
    alarms = [first for first in firsts if first and first.sample * interval >= change]
    misses = firsts.count(None)
    delays = [alarm.sample * interval - change for alarm in alarms]
    starts = [alarm.start * interval for alarm in alarms if alarm.start is not None]
    causes = Counter(alarm.cause for alarm in alarms if alarm.cause)
    right = estimates.share(causes[scenario.cause], causes.total()) if scenario.cause else None
    return Detection(
        runs=len(alarms) + misses,
        left_out=len(firsts) - len(alarms) - misses,
        delay=estimates.mean(delays + [scenario.duration - change] * misses),
        misses=estimates.share(misses, len(alarms) + misses),
        start_error=estimates.median([abs(start - change) for start in starts]),
        causes=dict(causes.most_common()),
        right_cause=right,
    )


def standings(results: Sequence[Result]) -> list[Standing]:
    """Each detector over all scenarios, and then the best peer of each scenario."""
    names = dict.fromkeys(score.detector for result in results for score in result.scores)
    found = []
    for name in (*names, BEST_PEER):
        pairs = [(result, score) for result in results if (score := result.score_of(name))]
        if not pairs:
            continue
        rates = [score.false_alarms.value for _, score in pairs]
        delays = [(r.floored(r.scores[0]), r.floored(score)) for r, score in pairs]
        both = [(ours, its) for ours, its in delays if ours and its and name != OURS]
        found.append(
            Standing(
                detector=name,
                scenarios=len(pairs),
                false_alarms=sum(rates) / len(rates),
                most_false_alarms=max(rates),
                delay=estimates.geometric_mean([its for _, its in delays if its]),
                ours_over_this=estimates.geometric_mean(*zip(*both, strict=True)) if both else None,
            )
        )
    return found
