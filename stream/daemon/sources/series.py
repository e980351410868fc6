"""Labelled series, as Prometheus and its exporters have them: their names and their flows."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from queuewatch.stream.files.names import series_name

_PLACEHOLDER = re.compile(r"\{([\w.:/-]+)\}")
# These say where a series was scraped, and not of which queue it is.
_NOT_OF_THE_QUEUE = {"job", "instance"}


@dataclass
class Series:
    """Some samples of one series, in order of time. An unknown flow is NaN."""

    labels: dict[str, str]
    times: list[float]
    values: list[float]
    flows: dict[str, list[float]] = field(default_factory=dict)

    def after(self, time: float) -> Self:
        if not (first := bisect_right(self.times, time)):
            return self
        flows = {role: column[first:] for role, column in self.flows.items()}
        return type(self)(self.labels, self.times[first:], self.values[first:], flows)


def stream_name(labels: Mapping[str, str], template: str | None) -> str:
    """`template` with each `{label}` filled in or, without one, the series as PromQL writes it."""
    if template is None:
        return series_name(labels)
    return _PLACEHOLDER.sub(lambda found: labels.get(found[1], ""), template)


def accompany(lengths: Iterable[Series], role: str, flows: Sequence[Series]) -> bool:
    """Give each series of lengths the flows that agree with it in all the labels that both have.

    If several do, such as a topic's partitions, they are added up, or the greatest age is taken.
    Only figures of the very same time are used, and a sum is unknown while one of its parts has a
    gap. False if no series got any.
    """
    ours, theirs, matched = _by_keys(lengths), _by_keys(flows), False
    for keys, alike in ours.items():
        shared = {other: keys & other for other in theirs if _comparable(keys, other)}
        index = defaultdict(list)
        for other, common in shared.items():
            for flow in theirs[other]:
                index[other, *map(flow.labels.get, common)].append(flow)
        for series in alike:
            places = ((other, *map(series.labels.get, common)) for other, common in shared.items())
            if parts := [flow for place in places for flow in index[place]]:
                series.flows[role] = _combine(parts, series.times, max if role == "age" else sum)
                matched = True
    return matched


def _by_keys(members: Iterable[Series]) -> dict[frozenset[str], list[Series]]:
    groups = defaultdict(list)
    for member in members:
        groups[frozenset(member.labels) - {"__name__"}].append(member)
    return groups


def _combine(
    parts: Sequence[Series], times: Sequence[float], combine: Callable[[list[float]], float]
) -> list[float]:
    figures: list[list[float]] = [[] for _ in times]
    for part in parts:
        own = dict(zip(part.times, part.values, strict=True))
        for at in range(bisect_left(times, part.times[0]), bisect_right(times, part.times[-1])):
            figures[at].append(own.get(times[at], math.nan))
    return [combine(found) if found else math.nan for found in figures]


def _comparable(ours: frozenset[str], theirs: frozenset[str]) -> bool:
    """With `queue` on one side and `name` on the other, every flow would fit every queue."""
    ours, theirs = ours - _NOT_OF_THE_QUEUE, theirs - _NOT_OF_THE_QUEUE
    return bool(ours & theirs or not ours or not theirs)
