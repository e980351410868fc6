"""Copying and clearing whole records in kernels.

numba lowers `a.field = record` byte by byte, which takes seconds to compile for a large record.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def copy_record(typing_context: Any, target: Any, source: Any) -> Any:
    """`copy_record(target, source)`, for two records of one type that do not overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.raw_memcpy(builder, *arguments, context.get_constant(types.intp, target.size), 1)

    return (types.void(target, source), generate) if target == source else None


@intrinsic  # type: ignore[untyped-decorator]
def clear_record(typing_context: Any, target: Any) -> Any:
    """`clear_record(target)` sets every field to zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.memset(builder, arguments[0], context.get_constant(types.intp, target.size), 0)

    return types.void(target), generate
