"""Where a kernel's machine code is kept between processes.

numba's own cache holds code for the processor at hand, and is used only where it can be written.
Kernels that were compiled ahead are only ever read, and run on any processor of their
architecture.
"""

import os
import platform
from collections.abc import Callable
from typing import Any

import llvmlite
from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from queuewatch.detectors.compiler.ahead import PROCESSOR, WRITING, ahead_folder


class _OwnCache(FunctionCache):  # type: ignore[misc]
    """numba's own, which would first import all that compiling needs. That takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class KernelCache(NullCache):  # type: ignore[misc]
    """Looks among the kernels that were compiled ahead, and then in numba's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        name = f"{function.__module__}.{function.__qualname__}"
        tools = platform.python_version_tuple()[:2], llvmlite.__version__  # numba adds its own.
        self._ahead = IndexDataCacheFile(str(ahead_folder()), name, tools)
        self._writes_ahead = WRITING in os.environ and config.CPU_NAME == PROCESSOR
        try:
            self._own = NullCache() if self._writes_ahead else _OwnCache(function)
        except RuntimeError:  # A read-only install with no home folder has nowhere to cache.
            self._own = NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            stored = self._ahead.load(_key(signature, context.codegen()))
        except OSError:  # A folder that this user may not read is as good as none.
            stored = None
        if stored is None:
            return self._own.load_overload(signature, context)
        return CompileResult._rebuild(context, *stored)

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._writes_ahead:
            self._ahead.save(_key(signature, result.codegen), result._reduce())
        self._own.save_overload(signature, result)


def _key(signature: Any, codegen: Any) -> tuple[Any, str]:
    """Of the machine it holds only the architecture and the system, and not the processor."""
    return signature, codegen.magic_tuple()[0]
