"""How kernels are compiled.

A `kernel` is called from Python. It releases the GIL, and is cached where a cache can be written.
A `routine` is called by kernels and is compiled into them.
"""

import functools
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from queuewatch.detectors.lowering import RoutinePipeline

Function = TypeVar("Function", bound=Callable[..., Any])

_ROUTINE = {"error_model": "numpy", "pipeline_class": RoutinePipeline, "no_cfunc_wrapper": True}
_linked: dict[str, Any] = {}  # Keeps their machine code alive.
_OUR_IMPORTS = re.compile(rb"^from (queuewatch\.[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    return cast(Function, _cached(numba.njit, function, nogil=True))


def routine(function: Function) -> Function:
    return cast(Function, register_jitable(**_ROUTINE)(function))


def summing_routine(function: Function) -> Function:
    """A routine that may add in any order, so that its sums use vector instructions."""
    return cast(Function, register_jitable(fastmath={"reassoc", "contract"}, **_ROUTINE)(function))


def inline_routine(function: Function) -> Function:
    """A routine that runs for every sample, and so is copied into its callers."""
    return cast(Function, register_jitable(forceinline=True, **_ROUTINE)(function))


def linked_routine(*arguments: Any) -> Callable[[Function], Function]:
    """A large routine that returns nothing, compiled at import and called by its address.

    numba optimises a routine again for every caller above it, which would take minutes here.
    `arguments` are its numpy types. It stands last in its module, after all that it calls.
    """

    def link(function: Function) -> Function:
        signature = numba.void(*(numba.from_dtype(np.dtype(kind)) for kind in arguments))
        symbol = f"{function.__module__}.{function.__name__}"
        _linked[symbol] = _cached(functools.partial(numba.cfunc, signature), function)
        llvmlite.binding.add_symbol(symbol, _linked[symbol].address)
        return cast(Function, numba.types.ExternalFunction(symbol, signature))

    return link


def on_compile(callback: Callable[[], object]) -> None:
    """Call `callback` once, if and when a kernel turns out not to be in the cache."""
    once = functools.cache(callback)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            once()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def _cached(compiler: Any, function: Function, **options: Any) -> Any:
    # numba notices edits to a kernel's own file only. The name is part of the cache's key, so
    # the fingerprint in it also retires a kernel whose routines have changed.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # A read-only install with no home folder has nowhere to cache.
        return compiler(error_model="numpy", **options)(function)


@functools.cache
def _fingerprint(name: str) -> int:
    """A checksum of a module's source, and of all our modules that it imports from."""
    names, checksum = [name], 0
    for module in names:
        file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
        source = file.read_bytes() if file.is_file() else b""
        checksum = zlib.crc32(source, checksum)
        imported = dict.fromkeys(found.decode() for found in _OUR_IMPORTS.findall(source))
        names += [other for other in imported if other not in names]
    return checksum
