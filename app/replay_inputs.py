"""The feeds of several files as one set of streams."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import Feed, ReadOptions, Recording, read
from queuewatch.stream.files.names import counted, listing
from queuewatch.stream.flows import ROLES
from queuewatch.stream.settings import Settings

# Exports of adjoining periods may differ on the sample where one was cut off.
_SEAM = 1
# Files further apart than this many times their length are of different runs. Friday's office
# hours are eight lengths from Monday's.
_LONGEST_PAUSE = 10


@dataclass(frozen=True)
class Inputs:
    """Feeds with distinct names.

    Attributes:
        origins: For each feed that was named after its file, the name that it had there.
    """

    feeds: list[Feed]
    notes: list[str]
    origins: dict[str, str]


def read_under(file: str, options: ReadOptions, rules: Callable[[str], Settings]) -> Recording:
    """A file, with its dates read in the zone that `rules` give to its streams."""
    recording = read(file, options)
    zones = {rules(feed.name).timezone for feed in recording.feeds}
    if zones == {options.timezone}:
        return recording
    if len(zones) == 1 and Path(file).is_file():
        return read(file, replace(options, timezone=zones.pop()))
    said = f"{file}: any dates without a zone are read in {options.timezone}, not in each stream's"
    return Recording(recording.feeds, [*recording.notes, said])


def combine(recordings: dict[str, Recording], *, per_file: bool = False) -> Inputs:
    """Feeds of one name are joined if they follow one another, and else named after their files.

    `recordings` is keyed by file.
    """
    notes = [note for recording in recordings.values() for note in recording.notes]
    namesakes: dict[str, dict[str, Feed]] = defaultdict(dict)
    for path, recording in recordings.items():
        for feed in recording.feeds:
            namesakes[feed.name][path] = feed
    feeds: list[Feed] = []
    joined, apart = [], []
    origins: dict[str, str] = {}
    shared = 0
    for name, parts in namesakes.items():
        if len(parts) == 1 and not per_file:
            feeds.extend(parts.values())
        elif not per_file and (whole := _joined(list(parts.values()))):
            feeds.append(whole)
            joined.append(name)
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
        notes.append(
            f"{listing(joined)} goes on from file to file, and is replayed as one stream{twice}; "
            "--per-file keeps files apart"
        )
    if apart and not per_file:
        notes.append(
            f"{listing(apart)} is in several files that do not follow one another, so each "
            "file's is a stream of its own"
        )
    return Inputs(feeds, notes, origins)


def _joined(parts: Sequence[Feed]) -> Feed | None:
    """One feed, unless two parts are far apart, or disagree about a time that both cover."""
    parts = sorted(parts, key=lambda part: part.times[0])
    # Counts from the start of a run, or exports of one period, start together: no sequel does.
    if any(a.times[0] == b.times[0] for a, b in pairwise(parts)):
        return None
    longest = max(part.times[-1] - part.times[0] for part in parts)
    if any(b.times[0] - a.times[-1] > _LONGEST_PAUSE * longest for a, b in pairwise(parts)):
        return None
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
