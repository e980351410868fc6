"""Which settings each stream gets."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Self

from queuewatch.stream.fleet.names import Profile
from queuewatch.stream.settings import Settings

# There is a mark `dead_letters/STREAM` for each stream that its source takes for dead letters.
DEAD_LETTER_MARK = "dead_letters/"
_NO_PROFILE = Profile()


@dataclass(frozen=True)
class Rules:
    """Settings by name pattern, for an `Engine`. The first pattern that matches wins.

    Attributes:
        stated_roles: The patterns for which the user has set `role`, with "" for the defaults.
        dead_letters: The streams whose sources suggest that role. A stated role wins.
        profiles: Labels and links, by pattern too.
        budget, sharers: The mean time between false alarms of all streams together, and their
            number. It is for the streams that have no `false_alarm_every` of their own.
    """

    defaults: Settings = field(default_factory=Settings)
    patterns: tuple[tuple[str, Settings], ...] = ()
    stated_roles: frozenset[str] = frozenset()
    dead_letters: frozenset[str] = frozenset()
    profiles: tuple[tuple[str, Profile], ...] = ()
    budget: float | None = None
    sharers: int = 1

    def __call__(self, name: str) -> Settings:
        fitting = (rule for rule in self.patterns if fnmatchcase(name, rule[0]))
        pattern, settings = next(fitting, ("", self.defaults))
        if self.budget and settings.false_alarm_every is None:
            settings = _with_share(settings, self.budget * self.sharers)
        if name in self.dead_letters and pattern not in self.stated_roles:
            return replace(settings, role="dead_letter")
        return settings

    def profile(self, name: str) -> Profile:
        return next((it for match, it in self.profiles if fnmatchcase(name, match)), _NO_PROFILE)

    def shared_by(self, streams: int) -> Self:
        """These rules for so many streams, rounded up to two digits so that they seldom change."""
        unit = 10 ** max(0, len(str(streams)) - 2)
        sharers = max(1, -(-streams // unit) * unit) if self.budget else 1
        return self if sharers == self.sharers else replace(self, sharers=sharers)

    def with_suggestions(self, marks: Iterable[str]) -> Self:
        """These rules, and the roles that sources have suggested, from the names of the marks."""
        found = (name for name in marks if name.startswith(DEAD_LETTER_MARK))
        names = frozenset(name.removeprefix(DEAD_LETTER_MARK) for name in found)
        return replace(self, dead_letters=names)


@lru_cache(1_024)
def _with_share(settings: Settings, seconds: float) -> Settings:
    return replace(settings, false_alarm_every=seconds)
