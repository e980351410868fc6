"""Read recorded feeds from whatever people export."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from queuewatch.stream.files.options import ReadOptions
from queuewatch.stream.files.recording import Feed, Recording

if TYPE_CHECKING:
    from queuewatch.stream.files.reader import read, read_rows

__all__ = ["Feed", "ReadOptions", "Recording", "read", "read_rows"]


def __getattr__(name: str) -> Any:
    # The reader loads on first use: the daemon needs `names` from here, but not polars.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.reader"), name)
