"""Choosing streams by a pattern of their names."""

from collections.abc import Iterable
from fnmatch import fnmatchcase


def fits(stream: str, pattern: str) -> bool:
    """A stream's own name always fits, even with brackets in it."""
    return stream == pattern or fnmatchcase(stream, pattern)


def is_chosen(stream: str, match: Iterable[str], ignore: Iterable[str] = ()) -> bool:
    return any(fits(stream, it) for it in match) and not any(fits(stream, it) for it in ignore)
