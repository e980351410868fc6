"""What is read from a file."""

from dataclasses import dataclass, field

from queuewatch.detectors.arrays import Floats


@dataclass(frozen=True)
class Feed:
    """One stream of a file.

    Attributes:
        times: Seconds, rising. Unix time, unless the file counts from a start of its own.
        values: One for each time. All are finite: an empty cell is no sample.
        arrivals, departures: For an event log, its two columns, each in order. The feed is
            then the number in system on an even grid.
        flows: By role, as `Engine.feed` takes them: one value for each time, NaN where unknown.
    """

    name: str
    times: Floats
    values: Floats
    arrivals: Floats | None = None
    departures: Floats | None = None
    flows: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Recording:
    """The feeds of one file, of which there is at least one.

    Attributes:
        notes: Whatever was skipped, assumed or reordered, each starting with the file's name.
    """

    feeds: list[Feed]
    notes: list[str]
