"""Compiling by our own pipelines, for the versions of numba that they have been tested with."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from numba.core.ccallback import CFunc

from queuewatch.detectors.compiler.caches import KernelCache
from queuewatch.detectors.compiler.pipelines import KernelPipeline
from queuewatch.detectors.compiler.routines import register

__all__ = ["kernel", "link", "register"]

_linked: dict[str, Any] = {}  # Keeps their machine code alive.


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    # Counting references takes atomic steps, and a kernel that never names numpy makes no arrays.
    counts = "np" in function.__code__.co_names
    dispatcher = numba.njit(pipeline_class=KernelPipeline, _nrt=counts, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def link(function: Callable[..., Any], signature: Any) -> Any:
    symbol, options = f"{function.__module__}.{function.__name__}", {"error_model": "numpy"}
    kinds = signature.args, numba.void
    compiled: Any = CFunc(function, kinds, {}, options | {"_nrt": False}, KernelPipeline)
    compiled._cache, _linked[symbol] = KernelCache(function), compiled
    compiled.compile()
    llvmlite.binding.add_symbol(symbol, compiled.address)
    return numba.types.ExternalFunction(symbol, signature)
