"""State from an earlier release, brought to the present layout.

`layouts/` describes each earlier record. A field that keeps its name keeps its value, and a new one
starts at zero unless a migration says otherwise. Loading derives the plan from the settings again.
"""

import functools
import json
from importlib import resources
from typing import Any, cast

import numpy as np

from queuewatch.detectors.arrays import Record, record
from queuewatch.stream.state.before_ladder import add_ladder
from queuewatch.stream.state.before_summary import add_summary
from queuewatch.stream.timing.held_flows import FLOWS, HELD


@functools.cache
def earlier_layout(name: int | str) -> np.dtype[np.void]:
    text = resources.files("queuewatch.stream.state").joinpath(f"layouts/{name}.json").read_text()
    return _as_type(json.loads(text))


def upgrade(stored: Record, kind: np.dtype[np.void], flows: Record = ()) -> tuple[Record, Record]:
    """Copies of an array of streams, with the type `kind`, and of the table of their flows."""
    if stored.dtype == kind:
        return np.array(stored, kind), flows if len(flows) else np.zeros(1, FLOWS)
    flows = flows if len(flows) else np.zeros(1, earlier_layout("3-flows"))
    if "backlog" not in stored.dtype.names:
        oldest, stored = stored, _carried(stored, earlier_layout(3))
        add_ladder(oldest, stored)
    streams, new_flows = _carried(stored, kind), _carried(flows, FLOWS)
    for row in np.flatnonzero(stored["watch"]["points"] | stored["incident"]["alarms"]):
        own = stored["flows"][row] if "flows" in stored.dtype.names else 0
        add_summary(stored[row], flows[own]["meter"], streams[row], new_flows[own]["meter"])
    return streams, new_flows


def upgrade_held(stored: Record) -> Record:
    """A copy of held flows. Roles are only ever added at the end, and were unknown before."""
    held = np.full(stored.shape, np.nan, HELD)
    held["time"] = stored["time"]
    held["figures"][..., : stored["figures"].shape[-1]] = stored["figures"]
    return held


def _as_type(fields: list[Any]) -> np.dtype[np.void]:
    return record(
        **{
            name: (kind if isinstance(kind, str) else _as_type(kind), tuple(shape))
            for name, kind, shape in fields
        }
    )


def _carried(old: Record, kind: np.dtype[np.void]) -> Record:
    new = np.zeros(len(old) * kind.itemsize, np.uint8).view(kind)  # Far quicker than with `kind`.
    new.view(_part_of(kind, old.dtype))[:] = old.view(_part_of(old.dtype, kind))
    return new


@functools.cache
def _part_of(kind: Any, other: Any) -> Any:
    """A view of the fields that `other` has too, by name. numpy then copies them in one call."""
    if kind == other or not kind.names:
        return np.dtype((np.void, kind.itemsize)) if kind == other else kind
    names = sorted(set(kind.names) & set(other.names))
    formats = [_part_of(kind[name], other[name]) for name in names]
    offsets, size = [kind.fields[name][1] for name in names], kind.itemsize
    fields: Any = {"names": names, "formats": formats, "offsets": offsets, "itemsize": size}
    return cast(np.dtype[np.void], np.dtype(fields))
