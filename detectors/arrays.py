"""Names for the array types that appear in signatures, and the layout of kernel state."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

# One element of a structured array. Kernels read its fields as attributes.
Record: TypeAlias = Any


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured type. A field is a type, or a pair of type and shape."""
    return np.dtype(list(fields.items()), align=True)


def record_of(cls: type) -> np.dtype[np.void]:
    """The structured type with the annotated fields of a class. Texts are single words."""
    kinds = {float: "f8", int: "i8", bool: "?"}
    return record(**{name: kinds.get(kind, "U20") for name, kind in cls.__annotations__.items()})
