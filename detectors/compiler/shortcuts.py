"""Spares numba work that it repeats, for as long as one of our kernels is being compiled.

None of this changes the code that comes out. numba holds its compiler's lock meanwhile, so no
other function is compiled under these changes.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba import types
from numba.core.targetconfig import ConfigStack

_resolve = types.Function.get_call_type
_PLAIN = types.Number, types.Boolean, types.Literal, types.Record, types.Array, types.UniTuple
_signatures: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries every rule for `+` at each `+`, several times over."""
    if keywords or not all(isinstance(each, _PLAIN) for each in arguments):
        return _resolve(function, context, arguments, keywords)
    flags = ConfigStack.top_or_none()
    key = function, tuple(arguments), flags and flags.nrt
    if key not in _signatures:
        _signatures[key] = _resolve(function, context, arguments, keywords)
    return _signatures[key]


@contextmanager
def _replaced(owner: type, name: str, replacement: Any) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, replacement)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def shortcuts() -> Iterator[None]:
    with ExitStack() as changes:
        # Each pass spells out the types of its arguments, and a stream has a thousand fields.
        changes.enter_context(_replaced(types.Record, "__repr__", lambda record: "Record"))
        changes.enter_context(_replaced(types.Function, "get_call_type", _resolve_once))
        if gc.isenabled():
            gc.disable()
            changes.callback(_resume_collecting)
        yield


def _resume_collecting() -> None:
    if (
        not gc.get_freeze_count()
    ):  # Counts all that was made as old, so that it is not searched now.
        gc.freeze()
        gc.unfreeze()
    gc.enable()
