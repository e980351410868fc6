"""What a replay says besides its events: what it read, and how much of that it could judge."""

from collections import Counter
from collections.abc import Sequence

from queuewatch.printing import format_time
from queuewatch.replay import Outcome
from queuewatch.stream.durations import format_duration
from queuewatch.stream.files.names import counted, listing

# With more streams than this, they are summed up instead of described one by one.
_MOST_DESCRIBED = 20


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


def _describe(outcome: Outcome, timezone: str) -> list[str]:
    times, status = outcome.feed.times, outcome.status
    grid = ""
    if status.interval and len(times) > 1:
        gaps = round(status.missing / max(1, status.points + status.missing), 2)
        grid = f", on a grid of {format_duration(status.interval)}"
        grid += f" that is {gaps:.0%} gaps" if gaps else ""
    period = _period(times[0], times[-1], timezone)
    return [
        f"{status.name}: {counted(len(times), 'sample')} {period}{grid}.",
        f"  {_shortfall(outcome) if status.progress < 1 else _verdict(outcome)}",
    ]


def _period(first: float, last: float, timezone: str) -> str:
    if first == last:
        return f"at {format_time(first, timezone)}"
    ends = f"from {format_time(first, timezone)} to {format_time(last, timezone)}"
    return f"{ends} ({format_duration(last - first)})"


def _tally(outcomes: Sequence[Outcome]) -> str:
    kinds = Counter(event.type for outcome in outcomes for event in outcome.events)
    alarms = kinds.pop("alarm", 0)
    others = (f"{count:,} {kind}" for kind, count in kinds.items())
    return ", ".join([counted(alarms, "alarm") if alarms else "No alarm", *others])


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


def _shortfall(outcome: Outcome) -> str:
    status = outcome.status
    start = "Too short to raise an alarm"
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
