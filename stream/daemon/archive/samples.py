"""One stream's samples, as the archive gives them back."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.daemon.archive.blocks import Columns, select
from queuewatch.stream.flows import ROLES


@dataclass(frozen=True)
class Samples:
    """Columns in order of time, with no time twice. NaN is a figure that is not known.

    Attributes:
        kept_since: The first time that is kept of the stream, whatever was asked for.
        whole_since: Up to this time, only an outline of the samples is left.
    """

    columns: Columns
    kept_since: float = math.inf
    whole_since: float = -math.inf

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name] if name in self.columns else np.full(len(self), np.nan)

    @property
    def times(self) -> Floats:
        return self.columns["time"]

    @property
    def values(self) -> Floats:
        return self["value"]

    @property
    def flows(self) -> dict[str, Floats]:
        """By role, as `Engine.feed` takes them."""
        present = (role for role in ROLES if role in self.columns)
        return {role: self[role] for role in present if not np.isnan(self[role]).all()}

    def between(self, since: float, until: float) -> Self:
        """Both ends are included."""
        rows = slice(self.times.searchsorted(since), self.times.searchsorted(until, "right"))
        return type(self)(select(self.columns, rows), self.kept_since, self.whole_since)

    def whole(self) -> Self:
        """The part that has not been thinned."""
        return self.between(math.nextafter(self.whole_since, math.inf), math.inf)
