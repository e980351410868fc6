"""Lines with fewer points that draw the same picture: no peak, dip or gap is lost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats


@dataclass(frozen=True)
class Line:
    """Points in order of time. A value of NaN is a gap."""

    time: Floats
    value: Floats

    def at(self, chosen: NDArray[Any]) -> "Line":
        return Line(self.time[chosen], self.value[chosen])


def corners(line: Line) -> Line:
    """Without the points that lie between two of the same value."""
    values, kept = np.nan_to_num(line.value, nan=np.inf), np.ones(len(line.time), bool)
    kept[1:-1] = (values[1:-1] != values[:-2]) | (values[1:-1] != values[2:])
    return line.at(kept)


def break_at_gaps(line: Line, longest: float, thinned: Floats | None = None) -> Line:
    """Put a NaN into every gap longer than `longest`, but for those that were `thinned` out."""
    gaps = np.diff(line.time) > longest
    after = np.flatnonzero(gaps if thinned is None else gaps & (thinned[1:] != 1)) + 1
    times = np.insert(line.time, after, line.time[after - 1] + longest)
    return Line(times, np.insert(line.value, after, np.nan))
