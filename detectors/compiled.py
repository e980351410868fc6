"""How kernels are compiled.

A `kernel` is called from Python. It releases the GIL, and is cached where a cache can be written.
A `routine` is called by kernels and is compiled into them.

Nothing here may allow fast math. The optimiser would then choose the order of a sum, and two
copies of one routine, or two processors, would give different bits.
"""

import functools
import importlib
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# The quick way builds on numba's inner workings, which a later version may change.
_KNOWN = numba.version_info.short <= (0, 68) and not os.environ.get("QUEUEWATCH_PLAIN_NUMBA")
_compiler = importlib.import_module(
    f"queuewatch.detectors.compiler.{'quick' if _KNOWN else 'plain'}"
)
_OUR_IMPORTS = re.compile(rb"^from (queuewatch\.[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call."""
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    return cast(Function, _compiler.kernel(_fingerprinted(function), **options))


def routine(function: Function) -> Function:
    """Make `function` callable from kernels. It stays plain Python too."""
    _compiler.register(function)
    return function


def inline_routine(function: Function) -> Function:
    """A routine that runs for every sample, and so is copied into its callers."""
    _compiler.register(function, inline=True)
    return function


def linked_routine(*arguments: Any) -> Callable[[Function], Function]:
    """A large routine that returns nothing, compiled at import and called by its address.

    All kernels then share one copy of it, and it is optimised once. `arguments` are its numpy
    types. It stands last in its module, after all that it calls.
    """
    signature = numba.void(*(numba.from_dtype(np.dtype(kind)) for kind in arguments))
    return lambda function: _compiler.link(_fingerprinted(function), signature)


def entry_point(function: Function, *examples: object) -> Function:
    """A kernel's code for arguments like `examples`. It does not look at their types again."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def on_compile(callback: Callable[[], object]) -> None:
    """Call `callback` once, if and when a kernel turns out not to be in the cache."""
    once = functools.cache(callback)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            once()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def _fingerprinted(function: Function) -> Function:
    # numba notices edits to a kernel's own file only. The name is part of the cache's key, so
    # the fingerprint in it also retires a kernel whose routines have changed.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    return function


@functools.cache
def _fingerprint(name: str) -> int:
    """A checksum of a module's source, and of all our modules that it imports from."""
    names, checksum = [name, _compiler.__name__], 0
    for module in names:
        file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
        source = file.read_bytes() if file.is_file() else b""
        checksum = zlib.crc32(source, checksum)
        imported = dict.fromkeys(found.decode() for found in _OUR_IMPORTS.findall(source))
        names += [other for other in imported if other not in names]
    return checksum
