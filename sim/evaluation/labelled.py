"""Score queuewatch and its peers on recorded feeds whose changes are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from queuewatch.detectors.errors import InputError
from queuewatch.sim.evaluation import estimates
from queuewatch.sim.evaluation.estimates import Estimate
from queuewatch.sim.evaluation.incidents import LabelledFeed
from queuewatch.sim.evaluation.tuning import Peer, tune
from queuewatch.sim.evaluation.workers import Workers
from queuewatch.stream.durations import DAY
from queuewatch.stream.engine import Engine
from queuewatch.stream.events import Event
from queuewatch.stream.files import Feed
from queuewatch.stream.settings import Settings

OURS = "queuewatch"
# No one history fits a recording, so peers choose from the settings for several.
# Together they give batches of 1 to 64 samples.
_HISTORIES = (100, 375, 3000)
# A longer feed gets longer batches, or tuning river's detectors on it would take hours.
_MOST_INPUTS = 100_000


@dataclass(frozen=True, kw_only=True)
class FileScore:
    """One detector on one feed, or on all of them together. Durations are in seconds.

    Attributes:
        found: Incidents with an alarm.
        false_alarms: Alarms that neither found an incident nor came while one lasted.
        f1: The harmonic mean of precision and recall.
        delay: The mean time from an incident's start to the alarm that found it.
        start_error: The median distance of the estimated start from the true one.
        setting: What the peer was tuned to.
    """

    feed: str
    detector: str
    incidents: int
    alarms: int
    found: int
    false_alarms: int
    precision: Estimate | None
    recall: Estimate | None
    f1: float
    false_alarms_per_day: Estimate | None
    delay: Estimate | None
    start_error: Estimate | None
    setting: dict[str, Any] | None


@dataclass(frozen=True)
class FileEvaluation:
    """Scores for each feed and detector, and for each detector over all feeds."""

    feeds: list[FileScore]
    overall: list[FileScore]
    notes: list[str]


@dataclass(frozen=True)
class Matching:
    """What came of one detector's alarms on one feed."""

    alarms: int
    false_alarms: int
    delays: list[float]
    start_errors: list[float]
    setting: dict[str, Any] | None = None


def match(
    truth: LabelledFeed,
    alarms: Sequence[float],
    onsets: Sequence[float] = (),
    setting: dict[str, Any] | None = None,
) -> Matching:
    """Give each alarm to the incident that began last before it, if that is still open."""
    found: dict[int, int] = {}
    false_alarms = 0
    for number, time in enumerate(alarms):
        incident = int(np.searchsorted(truth.starts, time, side="right")) - 1
        if incident >= 0 and incident not in found and time <= truth.deadlines[incident]:
            found[incident] = number
        elif incident < 0 or time > truth.ends[incident]:
            false_alarms += 1
    pairs = [(float(truth.starts[incident]), number) for incident, number in found.items()]
    delays = [alarms[number] - start for start, number in pairs]
    errors = [abs(onsets[number] - start) for start, number in pairs if onsets]
    return Matching(len(alarms), false_alarms, delays, errors, setting)


def events_of(feed: Feed, settings: Settings) -> list[Event]:
    """What `replay` would print."""
    engine = Engine(settings)
    return engine.feed(feed.name, feed.times, feed.values) + engine.finish(feed.name)


def evaluate_files(
    truths: Sequence[LabelledFeed],
    settings: Settings,
    peers: Sequence[Peer] = (),
    workers: Workers | None = None,
) -> FileEvaluation:
    """Score queuewatch, then each peer with its limit set to as many alarms on each feed.

    Of a peer's settings, the one with the best F1 over all feeds is kept.
    """
    workers = workers or Workers(1)
    if not truths or any(np.isnan(truth.feed.values).all() for truth in truths):
        raise InputError("there must be a feed to score, and every feed needs values")
    ours = workers.map("Replaying", partial(_match_ours, settings), truths)
    chosen = {OURS: ours}
    notes = [
        f"{truth.feed.name}: queuewatch raised no alarm, so no tuned peer may raise one"
        for truth, each in zip(truths, ours, strict=True)
        if peers and not each.alarms
    ]
    longest = max(len(truth.feed.values) for truth in truths)
    histories = [size * math.ceil(longest / _MOST_INPUTS) for size in _HISTORIES]
    tasks = [
        (peer, truth, each.alarms)
        for peer in peers
        for truth, each in zip(truths, ours, strict=True)
    ]
    tried = iter(workers.map("Tuning peers", partial(_match_peer, histories), tasks))
    for peer in peers:
        by_setting = map(list, zip(*(next(tried) for _ in truths), strict=True))
        chosen[peer.name] = max(by_setting, key=lambda each: _score("", "", truths, each).f1)
    return FileEvaluation(
        [
            _score(truth.feed.name, name, [truth], [matchings[number]])
            for number, truth in enumerate(truths)
            for name, matchings in chosen.items()
        ],
        [_score("all", name, truths, matchings) for name, matchings in chosen.items()],
        notes,
    )


def _match_ours(settings: Settings, truth: LabelledFeed) -> Matching:
    alarms = [event for event in events_of(truth.feed, settings) if event.type == "alarm"]
    onsets = [alarm.time if alarm.change_time is None else alarm.change_time for alarm in alarms]
    return match(truth, [alarm.time for alarm in alarms], onsets)


def _match_peer(histories: Sequence[int], task: tuple[Peer, LabelledFeed, int]) -> list[Matching]:
    peer, truth, wanted = task
    present = ~np.isnan(truth.feed.values)
    times, values = truth.feed.times[present], truth.feed.values[present]
    matchings = []
    for rule, limit in (each for size in histories for each in peer.candidates(values, size)):
        tuned = tune(rule, limit, values, wanted)
        alarms = times[tuned.alarms(values)].tolist() if tuned else []
        matchings.append(match(truth, alarms, setting=tuned.describe() if tuned else None))
    return matchings


def _score(
    feed: str, detector: str, truths: Sequence[LabelledFeed], matchings: Sequence[Matching]
) -> FileScore:
    incidents = sum(len(truth.starts) for truth in truths)
    days = sum(float(np.ptp(truth.feed.times)) for truth in truths) / DAY
    alarms = sum(each.alarms for each in matchings)
    false_alarms = sum(each.false_alarms for each in matchings)
    delays = [delay for each in matchings for delay in each.delays]
    precision = estimates.share(alarms - false_alarms, alarms)
    recall = estimates.share(len(delays), incidents)
    return FileScore(
        feed=feed,
        detector=detector,
        incidents=incidents,
        alarms=alarms,
        found=len(delays),
        false_alarms=false_alarms,
        precision=precision,
        recall=recall,
        f1=2 / (1 / precision.value + 1 / recall.value) if delays and precision and recall else 0.0,
        false_alarms_per_day=estimates.rate([false_alarms], days) if days else None,
        delay=estimates.mean(delays),
        start_error=estimates.median([error for each in matchings for error in each.start_errors]),
        setting=matchings[0].setting if len(matchings) == 1 else None,
    )
