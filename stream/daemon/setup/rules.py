"""Which settings each stream gets."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from queuewatch.stream.settings import Settings


@dataclass(frozen=True)
class Rules:
    """Settings by name pattern, for an `Engine`. The first pattern that matches wins."""

    defaults: Settings = field(default_factory=Settings)
    patterns: tuple[tuple[str, Settings], ...] = ()

    def __call__(self, name: str) -> Settings:
        for pattern, settings in self.patterns:
            if fnmatchcase(name, pattern):
                return settings
        return self.defaults
