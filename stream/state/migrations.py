"""State from an earlier release, brought to the present layout.

`layouts/` describes each earlier `STREAM`. A field that keeps its name keeps its value, and a new
one starts at zero unless a migration says otherwise.
"""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.stream.state.before_ladder import add_ladder_and_incident


@functools.cache
def earlier_layout(number: int) -> np.dtype[np.void]:
    text = resources.files("queuewatch.stream.state").joinpath(f"layouts/{number}.json").read_text()
    return _as_type(json.loads(text))


def upgrade(stored: Record, kind: np.dtype[np.void]) -> Record:
    """A copy of an array of streams, from any release, with the type `kind`."""
    if stored.dtype == kind:
        return np.array(stored, kind)
    upgraded = np.zeros(stored.shape, kind)
    _carry_over(stored, upgraded)
    if "backlog" not in stored.dtype.names:
        add_ladder_and_incident(stored, upgraded)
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
        if old[name].dtype.names:
            _carry_over(old[name], new[name])
        else:
            new[name] = old[name]
