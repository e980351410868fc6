"""A peer with all its settings fixed, and how its limit is set to a wanted number of alarms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np

from queuewatch.detectors.arrays import Floats, Integers

Signal = Literal["lengths", "arrivals"]

# A count this near to the wanted one ends the search. It is half the noise of a count of 100.
_NEAR = 0.05
# Whole-numbered limits never come that near. This many steps find where the count jumps.
_MOST_STEPS = 16


def batch_means(batches: Floats) -> Floats:
    """The mean of each row."""
    means: Floats = batches[:, 0] if batches.shape[1] == 1 else batches.mean(axis=1)
    return means


@dataclass(frozen=True)
class Rule:
    """A way to raise alarms.

    Attributes:
        detect: Called as `detect(inputs, most, **setting)`. Gives the places of the first `most`
            alarms, starting afresh after each.
        batch: How many samples make one input.
        summarise: Turns rows of `batch` samples into inputs.
    """

    detect: Callable[..., Integers]
    setting: Mapping[str, Any]
    batch: int = 1
    summarise: Callable[[Floats], Floats] = batch_means

    def inputs(self, values: Floats) -> Floats:
        """What `detect` is fed. An unfinished last batch is left out."""
        whole = len(values) - len(values) % self.batch
        return self.summarise(values[:whole].reshape(-1, self.batch))

    def alarms(self, values: Floats, most: int | None = None) -> Integers:
        """The samples that raise an alarm, which are always the last of their batch."""
        inputs = self.inputs(values)
        places = self.detect(inputs, len(inputs) if most is None else most, **self.setting)
        return (places + 1) * self.batch - 1

    def describe(self) -> dict[str, Any]:
        """The setting, for a report."""
        return {"batch": self.batch, **self.setting}


@dataclass(frozen=True)
class Limit:
    """The parameter to tune, between the value that alarms most and the one that alarms least."""

    name: str
    eager: float
    wary: float

    def at(self, position: float) -> float:
        """The value at `position`, from 0 to 1, on the scale that suits the two ends."""
        ends = np.array([self.eager, self.wary], dtype=float)
        weights = np.array([1 - position, position])
        if ends.min() <= 0:
            value = weights @ ends
        elif ends.max() < 1:  # A probability, which may have hundreds of zeros.
            value = np.exp(-np.exp(weights @ np.log(-np.log(ends))))
        else:
            value = np.exp(weights @ np.log(ends))
        whole = isinstance(self.eager, int) and isinstance(self.wary, int)
        return round(float(value)) if whole else float(value)


Candidate: TypeAlias = tuple[Rule, Limit | None]


class Peer(ABC):
    """A detector to compare with. Peers are hashable, so that equal ones are tuned once."""

    name: str
    # What it watches.
    signal: Signal = "lengths"

    @abstractmethod
    def candidates(self, values: Floats, history: int) -> list[Candidate]:
        """The settings to try on a feed like `values` that changes after `history` samples."""


def tune(rule: Rule, limit: Limit | None, values: Floats, wanted: int) -> Rule | None:
    """`rule` with its limit set to raise about `wanted` alarms on `values`, or else fewer.

    None if even the most wary limit raises too many.
    """
    if limit is None:
        return rule
    inputs = rule.inputs(values)
    most = 2 * wanted + 2

    @cache
    def count(value: float) -> float:
        places = rule.detect(inputs, most, **{**rule.setting, limit.name: value})
        # A run that was cut short tells its rate by how far it came.
        return len(places) * (len(inputs) / (int(places[-1]) + 1) if len(places) == most else 1)

    def excess(position: float) -> float:
        return math.log((count(limit.at(position)) + 0.5) / (wanted + 0.5))

    noisy, quiet = 0.0, 0.0 if excess(0) <= _NEAR else 1.0
    if excess(quiet) > _NEAR:
        return None
    # A handful of alarms is met by a wide range of limits, and the peer deserves the most eager.
    handful = 0 < wanted * _NEAR < 1
    for _ in range(_MOST_STEPS):
        near = excess(quiet) >= -_NEAR
        if quiet == noisy or (near and not handful):
            break
        # The log of the count is nearly linear in the position, until there are no alarms at all.
        sloping = not near and count(limit.at(quiet)) > 0
        share = excess(noisy) / (excess(noisy) - excess(quiet)) if sloping else 0.5
        position = noisy + (quiet - noisy) * min(max(share, 0.25), 0.75)
        noisy, quiet = (position, quiet) if excess(position) > _NEAR else (noisy, position)
    return replace(rule, setting={**rule.setting, limit.name: limit.at(quiet)})
