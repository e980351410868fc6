"""The figures that may accompany a length, under the same names on every way in."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError
from queuewatch.stream.values import as_values

__all__ = ["ROLES"]

ROLES = ("arrived", "completed", "arrival_rate", "completion_rate", "consumers", "age", "lost")


def require_role(role: str) -> str:
    """`role`, if it is one of `ROLES`."""
    if role not in ROLES:
        raise InputError(f"{role!r} is not a flow: the roles are {', '.join(ROLES)}")
    return role


def as_flows(flows: Mapping[str, ArrayLike | None], samples: int) -> Floats:
    """A row for each sample and a column for each role, NaN where unknown. No flows, no rows."""
    given = {require_role(role): column for role, column in flows.items()}
    given = {role: column for role, column in given.items() if column is not None}
    table = np.full((samples if given else 0, len(ROLES)), np.nan)
    for role, column in given.items():
        values = as_values(column, f"{role} value")
        if len(values) != samples:
            raise InputError(f"there are {samples} times but {len(values)} values of {role}")
        table[:, ROLES.index(role)] = values
    return table
