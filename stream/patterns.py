"""Choosing streams by a pattern of their names."""

from fnmatch import fnmatchcase


def fits(stream: str, pattern: str) -> bool:
    """A stream's own name always fits, even with brackets in it."""
    return stream == pattern or fnmatchcase(stream, pattern)
