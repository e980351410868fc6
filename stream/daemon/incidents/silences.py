"""Silences: streams whose notifications are held back for a time."""

import re
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.store.answers import Silence
from queuewatch.stream.durations import DAY, format_duration
from queuewatch.stream.patterns import fits

MOST_SILENCES = 1_000
LONGEST_TEXT = 1_024
LONGEST_SILENCE = 365 * DAY
_NAMES_REMEMBERED = 2**15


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
    """Those in force, oldest first. Their owner removes the ones that are over."""

    def __init__(self) -> None:
        self._silences: dict[str, Silence] = {}
        self._longest: Callable[[str], Silence | None] | None = None

    def __iter__(self) -> Iterator[Silence]:
        return iter(self._silences.values())

    def add(self, silence: Silence) -> None:
        if len(self._silences) >= MOST_SILENCES:
            raise InputError(
                f"there are {MOST_SILENCES:,} silences already: end some, or use a wider pattern"
            )
        self._silences[silence.id], self._longest = silence, None

    def remove(self, name: str) -> Silence | None:
        self._longest = None
        return self._silences.pop(name, None)

    def covering(self, stream: str, now: float) -> Silence | None:
        """The longest silence of a stream. Its own name always fits, even with brackets in it."""
        self._longest = self._longest or _finder(self)
        silence = self._longest(stream)
        return silence if silence and now < silence.until else None


def _finder(silences: Iterable[Silence]) -> Callable[[str], Silence | None]:
    """A name is tried against a pattern only if it holds the rarest piece of its plain text."""
    pieces = {each: re.split(r"[*?]", each.match.partition("[")[0]) for each in silences}
    uses = Counter(piece for own in pieces.values() for piece in own)
    by_piece = defaultdict[str, list[Silence]](list)
    for silence, own in pieces.items():
        by_piece[min(filter(None, own), key=uses.__getitem__, default="")].append(silence)

    @lru_cache(_NAMES_REMEMBERED)
    def longest(stream: str) -> Silence | None:
        near = (silence for piece in by_piece if piece in stream for silence in by_piece[piece])
        fitting = (silence for silence in near if fits(stream, silence.match))
        return max(fitting, key=lambda silence: silence.until, default=None)

    return longest
