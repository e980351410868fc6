"""Lets a kernel call plain Python, and go on with what that has written."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


class Callback:
    """A function that kernels call by its `address`.

    An exception cannot pass through a kernel, so it is kept for `reraise`.
    """

    def __init__(self, function: Callable[[], None]) -> None:
        self.raised = raised = list[BaseException]()

        def guarded() -> None:
            try:
                function()
            except BaseException as error:
                raised.append(error)

        self._entry = ctypes.CFUNCTYPE(None)(guarded)
        self.address = ctypes.cast(self._entry, ctypes.c_void_p).value

    def reraise(self) -> None:
        if self.raised:
            first, self.raised[:] = self.raised[0], []
            raise first


@intrinsic  # type: ignore[untyped-decorator]
def call_back(typing_context: Any, address: Any) -> Any:
    """`call_back(address)` calls the `Callback` that has this address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.FunctionType(ir.VoidType(), []).as_pointer()
        builder.call(builder.inttoptr(arguments[0], pointer), [])

    return types.void(types.int64), generate
