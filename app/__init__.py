"""Watch the length of a queue and learn, early and rarely wrongly, that it has changed.

The names in `__all__` are the public interface. They load on first use, so that the command
line starts without numba or river.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from queuewatch.moved import OldNames

if TYPE_CHECKING:
    from queuewatch.detectors.errors import InputError
    from queuewatch.stream.detector import Detector
    from queuewatch.stream.engine import Engine
    from queuewatch.stream.events import Change, Event
    from queuewatch.stream.settings import Settings

__all__ = ["Change", "Detector", "Engine", "Event", "InputError", "Settings"]

_HOMES = {
    "Change": "stream.events",
    "Detector": "stream.detector",
    "Engine": "stream.engine",
    "Event": "stream.events",
    "InputError": "detectors.errors",
    "Settings": "stream.settings",
}

sys.meta_path.append(OldNames())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'queuewatch' has no attribute {name!r}")
    return getattr(import_module(f"queuewatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
