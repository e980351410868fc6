"""Compiling by numba's public means alone. It takes longer, and gives the same results."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only install with no home folder has nowhere to cache.
        return numba.njit(**options)(function)


def register(function: Callable[..., Any], *, inline: bool = False) -> None:
    register_jitable(error_model="numpy", forceinline=inline)(function)


def link(function: Callable[..., Any], signature: Any) -> Any:
    register(function)
    return function
