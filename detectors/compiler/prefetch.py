"""Lets a kernel ask for memory before it needs it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_CACHE_LINE = 64


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, record: Any, size: Any) -> Any:
    """`prefetch(record, size)` starts to fetch so many of its first bytes. It changes nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        first, end = builder.bitcast(arguments[0], cgutils.voidptr_t), arguments[1]
        to_read, to_keep, as_data = map(cgutils.int32_t, (0, 3, 1))
        with cgutils.for_range_slice(builder, end.type(0), end, end.type(_CACHE_LINE)) as (at, _):
            builder.call(fetch, [builder.gep(first, [at]), to_read, to_keep, as_data])

    return types.void(record, types.intp), generate
