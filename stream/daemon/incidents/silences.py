"""Silences: streams whose notifications are held back for a time."""

import fnmatch
import re
import secrets
from collections.abc import Iterator

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.store.answers import Silence
from queuewatch.stream.durations import DAY, format_duration

MOST_SILENCES = 1_000
LONGEST_TEXT = 1_024
LONGEST_SILENCE = 365 * DAY


def new_silence(match: str, seconds: float, comment: str, now: float) -> Silence:
    """A silence that starts `now`, or an `InputError` that names the field at fault."""
    if not 0 < len(match) <= LONGEST_TEXT:
        raise InputError(f"match must have 1 to {LONGEST_TEXT:,} characters, such as kafka/*")
    if len(comment) > LONGEST_TEXT:
        raise InputError(f"comment must have at most {LONGEST_TEXT:,} characters")
    if not 0 < seconds <= LONGEST_SILENCE:
        raise InputError(f"for must be above zero, and at most {format_duration(LONGEST_SILENCE)}")
    return Silence(secrets.token_hex(6), match, now, now + seconds, comment)


class Silences:
    """Those in force, oldest first. Their owner removes the ones that are `over`."""

    def __init__(self) -> None:
        self._patterns: dict[str, tuple[Silence, re.Pattern[str]]] = {}

    def __iter__(self) -> Iterator[Silence]:
        return (silence for silence, _ in self._patterns.values())

    def add(self, silence: Silence) -> None:
        if len(self._patterns) >= MOST_SILENCES:
            raise InputError(
                f"there are {MOST_SILENCES:,} silences already: end some, or use a wider pattern"
            )
        self._patterns[silence.id] = silence, re.compile(fnmatch.translate(silence.match))

    def remove(self, name: str) -> Silence | None:
        return self._patterns.pop(name)[0] if name in self._patterns else None

    def over(self, now: float) -> list[Silence]:
        return [silence for silence in self if silence.until <= now]

    def covering(self, stream: str, now: float) -> Silence | None:
        """The longest silence of a stream. Its own name always fits, even with brackets in it."""
        fitting = (
            silence
            for silence, pattern in self._patterns.values()
            if now < silence.until and (silence.match == stream or pattern.match(stream))
        )
        return max(fitting, key=lambda silence: silence.until, default=None)
