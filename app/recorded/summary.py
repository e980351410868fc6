"""What a replay says besides its events: what it read, and how much of that it could judge."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from queuewatch.printing import format_time
from queuewatch.recorded.replay import Outcome
from queuewatch.stream.durations import format_duration
from queuewatch.stream.files.names import counted, listing
from queuewatch.stream.views import SEVERITIES, WITHHELD
from queuewatch.stream.watch.phrases import amount

# With more streams than this, they are summed up instead of described one by one.
_MOST_DESCRIBED = 20
_MOST_EXCUSED = 20  # Listed for one stream.
# A peak of this many times the usual length, while learning, may well have been an incident.
_SUSPECT_PEAK = 20


def summary(outcomes: Sequence[Outcome], timezone: str) -> list[str]:
    """Lines for people."""
    if len(outcomes) <= _MOST_DESCRIBED:
        return [line for outcome in outcomes for line in _describe(outcome, timezone)]
    samples = sum(len(outcome.feed.times) for outcome in outcomes)
    first = min(outcome.feed.times[0] for outcome in outcomes)
    last = max(outcome.feed.times[-1] for outcome in outcomes)
    lines = [
        f"{len(outcomes):,} streams: {samples:,} samples {_period(first, last, timezone)}.",
        f"  {_tally(outcomes)}.",
    ]
    if short := [outcome for outcome in outcomes if outcome.status.progress < 1]:
        nearest = max(short, key=lambda outcome: outcome.status.progress)
        lines.append(
            f"  Too short to raise an alarm: {counted(len(short), 'stream')}. The nearest:"
        )
        lines.extend(_describe(nearest, timezone))
    return [*lines, "Choose streams with --column to see each one's details."]


def dropped(outcomes: Sequence[Outcome]) -> list[str]:
    """Notes on the samples that the engine did not take."""
    notes = []
    for field, why in (
        ("late", "not later than what the stream had already seen"),
        ("stray", "with a time far ahead of its neighbours"),
    ):
        counts = {
            outcome.feed.name: getattr(outcome.status, field) - getattr(outcome.before, field, 0)
            for outcome in outcomes
        }
        if names := [name for name, count in counts.items() if count]:
            total = counted(sum(counts.values()), "sample")
            notes.append(f"skipped {total} {why}, in {listing(names)}")
    return notes


def blind_limits(outcomes: Sequence[Outcome]) -> list[str]:
    """A note on the streams that have a `max_wait`, and nothing to tell the wait from."""
    names = [
        outcome.feed.name
        for outcome in outcomes
        if outcome.settings.max_wait is not None and outcome.feed.flows.keys() <= {"consumers"}
    ]
    cure = "name an age, a count or a rate with --flow"
    return [f"max_wait can raise no alarm in {listing(names)}: {cure}"] if names else []


def _describe(outcome: Outcome, timezone: str) -> list[str]:
    times, status = outcome.feed.times, outcome.status
    grid = ""
    if status.interval and len(times) > 1:
        gaps = round(status.missing / max(1, status.points + status.missing), 2)
        grid = f", on a grid of {format_duration(status.interval)}"
        grid += f" that is {gaps:.0%} gaps" if gaps else ""
    period = _period(times[0], times[-1], timezone)
    details = (
        [_shortfall(outcome)] if status.progress < 1 else [_verdict(outcome), *_usual(outcome)]
    )
    return [
        f"{status.name}: {counted(len(times), 'sample')} {period}{grid}.",
        *(f"  {line}" for line in details + _excused(outcome, timezone)),
    ]


def _period(first: float, last: float, timezone: str) -> str:
    if first == last:
        return f"at {format_time(first, timezone)}"
    ends = f"from {format_time(first, timezone)} to {format_time(last, timezone)}"
    return f"{ends} ({format_duration(last - first)})"


def _tally(outcomes: Sequence[Outcome]) -> str:
    events = [event for outcome in outcomes for event in outcome.events]
    kinds, severities = Counter(e.type for e in events), Counter(e.severity for e in events)
    alarms = "No alarm"
    if count := kinds.pop("alarm", 0):
        ranked = (f"{severities[each]:,} {each}" for each in SEVERITIES[::-1] if severities[each])
        alarms = f"{counted(count, 'alarm')} ({', '.join(ranked)})"
    others = [f"{count:,} {kind}" for kind, count in kinds.items()]
    if excused := sum(len(outcome.excused) for outcome in outcomes):
        others.append(f"{excused:,} excused")
    return ", ".join([alarms, *others])


def _verdict(outcome: Outcome) -> str:
    status = outcome.status
    sentences = [f"{_tally([outcome])}."]
    if outcome.before and outcome.before.progress >= 1:
        sentences.append("It went on from stored state, with nothing to learn first.")
    elif status.learn_points and status.interval:
        learning = format_duration(status.learn_points * status.interval)
        share = min(1, status.learn_points / max(1, status.points))
        shown = f"{share:.0%}" if share >= 0.01 else "under 1%"
        sentences.append(f"The first {learning} ({shown}) went to learning.")
    if status.seasonal:
        sentences.append("A daily or weekly pattern was allowed for.")
    if status.false_alarm_every:
        every = format_duration(status.false_alarm_every)
        sentences.append(f"Limits were set for one false alarm in {every}.")
    return " ".join(sentences)


def _usual(outcome: Outcome) -> list[str]:
    """What the learning period held. Nothing in it was judged, so "no alarm" needs this said."""
    feed, status, settings = outcome.feed, outcome.status, outcome.settings
    if outcome.before or not status.learn_points or not status.interval:
        return []
    values = feed.values[feed.times <= feed.times[0] + status.learn_points * status.interval]
    if settings.negative != "keep":
        values = values.clip(0) if settings.negative == "zero" else values[values >= 0]
    if not len(values):
        return []
    level, peak = float(np.median(values)), float(values.max())
    line = f"Learned as usual in that time: a length of about {amount(level)}"
    line += f", and up to {amount(peak)}." if amount(peak) != amount(level) else "."
    if peak > _SUSPECT_PEAK * max(level, 1) and settings.max_length is None:
        line += " If that peak was an incident, its like may be missed: give --max-length."
    return [line]


def _excused(outcome: Outcome, timezone: str) -> list[str]:
    """The backlogs that would have been alarms, had their kind not come before."""
    longest = sorted(outcome.excused, key=lambda each: each.start - each.end)[:_MOST_EXCUSED]
    lines = []
    for reason in dict.fromkeys(each.reason for each in longest):
        lines.append(f"Excused: {WITHHELD[reason]}")
        lines += [
            f"  {format_time(each.start, timezone)}  for {format_duration(each.end - each.start)}, "
            f"reaching {amount(each.peak)}"
            for each in sorted(longest, key=lambda each: each.start)
            if each.reason == reason
        ]
    if more := len(outcome.excused) - len(longest):
        lines.append(f"  and {more:,} no longer than these, which --report lists")
    return lines


def _shortfall(outcome: Outcome) -> str:
    status = outcome.status
    # A stated limit raises an alarm from the first sample on.
    limited = outcome.settings.max_length is not None or outcome.settings.max_wait is not None
    start = "Too short to raise an alarm"
    if limited:
        start = f"{_tally([outcome])}. Too short to raise an alarm for anything but a limit"
    if not status.interval or not status.learn_points or status.samples < 2:
        return f"{start}: learning needs a hundred samples or more. Export a longer period."
    needed = format_duration(status.learn_points * status.interval)
    cure = "Export a longer period"
    if outcome.settings.learn:
        cure += ", or shorten --learn"
    elif outcome.settings.interval:
        cure += ", or shorten --interval"
    return (
        f"{start}: it all went to learning, which is {int(100 * status.progress)}% done and needs "
        f"{needed} of data ({status.learn_points:,} points). {cure}."
    )
