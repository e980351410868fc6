"""State from an earlier release, brought to the present layout.

`layouts/` describes each earlier `STREAM`. A field that keeps its name keeps its value, and a new
one starts at zero unless a migration here says otherwise.
"""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.jumps import CLIMB, LARGEST
from queuewatch.detectors.peaks import KEPT


@functools.cache
def earlier_layout(number: int) -> np.dtype[np.void]:
    text = resources.files("queuewatch.stream.state").joinpath(f"layouts/{number}.json").read_text()
    return _as_type(json.loads(text))


def upgrade(stored: Record, kind: np.dtype[np.void]) -> Record:
    """A copy of an array of streams or of watches, from any release, with the type `kind`."""
    if stored.dtype == kind:
        return np.array(stored, kind)
    upgraded = np.zeros(stored.shape, kind)
    _carry_over(stored, upgraded)
    return upgraded


def _as_type(fields: list[Any]) -> np.dtype[np.void]:
    return record(
        **{
            name: (kind if isinstance(kind, str) else _as_type(kind), tuple(shape))
            for name, kind, shape in fields
        }
    )


def _carry_over(old: Record, new: Record) -> None:
    for name in set(old.dtype.names) & set(new.dtype.names):
        if name == "jumps" and "size" in old[name].dtype.names:
            _part_spikes_from_dips(old[name], new[name])
        elif old[name].dtype.names:
            _carry_over(old[name], new[name])
        else:
            new[name] = old[name]


def _part_spikes_from_dips(old: Record, new: Record) -> None:
    """Layout 1 kept 16 peaks of either sign. Each side starts from them all, which is cautious."""
    for name in ("unit", "energy", "windows", "echo"):
        new[name] = old[name]
    new["climb_energy"] = CLIMB**2 * old["energy"]  # The most that it can be.
    unit = np.where(old["unit"] > 0, old["unit"], np.inf)
    in_units = np.maximum(np.sqrt(old["energy"]) / unit, 1.0)
    for prefix, factor in (("", np.ones_like(unit)), ("plain_", in_units)):
        for side in range(2):
            _fill_peaks(old, factor, new[f"{prefix}peaks"][:, side])
            new[f"{prefix}tail"][:, side] = factor * old["tail"]


def _fill_peaks(old: Record, factor: Floats, peaks: Record) -> None:
    """A full list stays full, by repeating its smallest."""
    kept = old["size"].shape[1]
    more = [(0, 0), (0, KEPT - kept)]
    sizes = np.minimum(factor[:, np.newaxis] * old["size"], LARGEST)
    peaks["size"] = np.pad(sizes, more, "edge")
    peaks["seen_at"] = np.pad(old["seen_at"], more, "edge")
    peaks["count"] = np.where(old["count"] == kept, KEPT, old["count"])
