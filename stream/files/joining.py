"""The feeds of several files as one set of streams."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files.event_log import count_jobs
from queuewatch.stream.files.names import counted, listing
from queuewatch.stream.files.recording import Feed, Recording
from queuewatch.stream.files.source import Source
from queuewatch.stream.flows import ROLES

# Exports of adjoining periods may differ on the sample where one was cut off.
_SEAM = 1
# Files further apart than this many times their length are of different runs. Friday's office
# hours are eight lengths from Monday's.
_LONGEST_PAUSE = 10


@dataclass(frozen=True)
class Inputs(Recording):
    """Feeds with distinct names.

    Attributes:
        origins: For each feed that was named after its file, the name that it had there.
    """

    origins: dict[str, str]


def combine(
    recordings: dict[str, Recording], undated: Collection[str], source: Source, per_file: bool
) -> Inputs:
    """Feeds of one name are joined if they follow one another, and else named after their files.

    `recordings` is keyed by file. The `undated` ones have only times of day.
    """
    notes = _said_once(recordings)
    namesakes: dict[str, dict[str, Feed]] = defaultdict(dict)
    for path, recording in recordings.items():
        for feed in recording.feeds:
            namesakes[feed.name][path] = feed
    feeds: list[Feed] = []
    joined, apart = [], []
    origins: dict[str, str] = {}
    shared = 0
    for name, parts in namesakes.items():
        # With no dates, only the order of the files says which comes first.
        starts = [feed.times[0] for path, feed in parts.items() if path in undated]
        may_join = not per_file and starts == sorted(starts)
        if len(parts) == 1 and not per_file:
            feeds.extend(parts.values())
        elif may_join and (whole := _joined(list(parts.values()), source)):
            feeds.append(whole)
            joined.append(name)
            if whole.arrivals is None:
                shared += sum(len(part.times) for part in parts.values()) - len(whole.times)
        else:
            for path, feed in parts.items():
                # A file's name may hold bytes that are not text.
                own = f"{path}:{name}".encode(errors="backslashreplace").decode()
                feeds.append(replace(feed, name=own))
                origins[own] = name
            apart.append(name)
    if joined:
        twice = f", with {counted(shared, 'shared sample')} taken once" if shared else ""
        goes = "goes on from file to file, and is"
        goes = goes if len(joined) == 1 else "go on from file to file, and each is"
        notes.append(
            f"{listing(joined)} {goes} replayed as one stream{twice}; --per-file keeps files apart"
        )
    if apart and not per_file:
        notes.append(
            f"{listing(apart)} is in several files that do not follow one another, so each "
            "file's is a stream of its own"
        )
    return Inputs(feeds, notes + source.notes, origins)


def _said_once(recordings: dict[str, Recording]) -> list[str]:
    """The files' notes. One that many files have is given once, with their number."""
    files: dict[str, list[str]] = defaultdict(list)
    for path, recording in recordings.items():
        for note in recording.notes:
            files[note.removeprefix(f"{path}: ")].append(note)
    return [
        f"{notes[0]} (and so in {counted(len(notes) - 1, 'other file')})" if notes[1:] else notes[0]
        for notes in files.values()
    ]


def _joined(parts: Sequence[Feed], source: Source) -> Feed | None:
    """One feed, unless two parts are far apart, or disagree about a time that both cover."""
    parts = sorted(parts, key=lambda part: part.times[0])
    # Counts from the start of a run, or exports of one period, start together: no sequel does.
    if any(a.times[0] == b.times[0] for a, b in pairwise(parts)):
        return None
    longest = max(part.times[-1] - part.times[0] for part in parts)
    if any(b.times[0] - a.times[-1] > _LONGEST_PAUSE * longest for a, b in pairwise(parts)):
        return None
    arrivals = [part.arrivals for part in parts if part.arrivals is not None]
    departures = [part.departures for part in parts if part.departures is not None]
    if len(arrivals) == len(parts) and all(a[-1] <= b[0] for a, b in pairwise(arrivals)):
        # Jobs stay past the end of their file, so logs are counted again as one.
        left = np.sort(np.concatenate(departures))
        return count_jobs(parts[0].name, np.concatenate(arrivals), left, source)
    kept = []  # Of each part, the samples before the next one begins.
    for earlier, later in pairwise(parts):
        old = slice(int(np.searchsorted(earlier.times, later.times[0])), None)
        new = slice(int(np.searchsorted(later.times, earlier.times[-1], side="right")))
        if not np.array_equal(earlier.times[old], later.times[new]):
            return None
        if np.count_nonzero(earlier.values[old] != later.values[new]) > _SEAM:
            return None
        kept.append(slice(old.start))
    kept.append(slice(None))

    def join(columns: Iterable[Floats]) -> Floats:
        return np.concatenate([column[rows] for column, rows in zip(columns, kept, strict=True)])

    flows = {
        role: join(part.flows.get(role, np.full(len(part.times), np.nan)) for part in parts)
        for role in ROLES
        if any(role in part.flows for part in parts)
    }
    times, values = join(part.times for part in parts), join(part.values for part in parts)
    return Feed(parts[0].name, times, values, flows=flows)
