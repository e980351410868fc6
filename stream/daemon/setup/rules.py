"""Which settings each stream gets."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Self

from queuewatch.stream.settings import Settings

# There is a mark `dead_letters/STREAM` for each stream that its source takes for dead letters.
DEAD_LETTER_MARK = "dead_letters/"


@dataclass(frozen=True)
class Rules:
    """Settings by name pattern, for an `Engine`. The first pattern that matches wins.

    Attributes:
        stated_roles: The patterns for which the user has set `role`, with "" for the defaults.
        dead_letters: The streams whose sources suggest that role. A stated role wins.
    """

    defaults: Settings = field(default_factory=Settings)
    patterns: tuple[tuple[str, Settings], ...] = ()
    stated_roles: frozenset[str] = frozenset()
    dead_letters: frozenset[str] = frozenset()

    def __call__(self, name: str) -> Settings:
        fitting = (rule for rule in self.patterns if fnmatchcase(name, rule[0]))
        pattern, settings = next(fitting, ("", self.defaults))
        if name in self.dead_letters and pattern not in self.stated_roles:
            return replace(settings, role="dead_letter")
        return settings

    def with_suggestions(self, marks: Iterable[str]) -> Self:
        """These rules, and the roles that sources have suggested, from the names of the marks."""
        found = (name for name in marks if name.startswith(DEAD_LETTER_MARK))
        names = frozenset(name.removeprefix(DEAD_LETTER_MARK) for name in found)
        return replace(self, dead_letters=names)
