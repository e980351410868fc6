"""Copying, clearing and comparing whole records in kernels.

numba lowers `a.field = record` byte by byte, which takes seconds to compile for a large record.
"""

from typing import Any

from llvmlite import ir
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


@intrinsic  # type: ignore[untyped-decorator]
def is_same_record(typing_context: Any, one: Any, other: Any) -> Any:
    """`is_same_record(one, other)`: whether two records of one type agree in every byte."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.get_constant(types.intp, one.size)
        kind = ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, cgutils.voidptr_t, size.type])
        compare = cgutils.get_or_insert_function(builder.module, kind, "memcmp")
        places = [builder.bitcast(argument, cgutils.voidptr_t) for argument in arguments]
        return cgutils.is_null(builder, builder.call(compare, [*places, size]))

    return (types.boolean(one, other), generate) if one == other else None
