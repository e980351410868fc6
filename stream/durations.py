"""Durations as people type and read them."""

import math
import re

from queuewatch.detectors.errors import InputError

MINUTE = 60.0
HOUR = 3_600.0
DAY = 86_400.0

_SECONDS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": 1.0, "ms": 0.001, "": 1.0}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
# Each unit at most once and the largest first, as Prometheus has it. A bare number stands alone.
_DURATION = re.compile(
    "".join(rf"(?:({_NUMBER})\s*{unit}\s*)?" for unit in _SECONDS if unit) + rf"|({_NUMBER})"
)


def parse_duration(text: str) -> float:
    """Seconds in `500ms`, `15s`, `5m`, `1h30m`, `30d`, `2w` or a bare number.

    >>> parse_duration("5m")
    300.0
    """
    seconds = math.nan
    if (match := _DURATION.fullmatch(text.strip())) and match[0]:
        parts = zip(match.groups(), _SECONDS.values(), strict=True)
        seconds = sum(float(count) * size for count, size in parts if count)
    if not math.isfinite(seconds):
        raise InputError(
            f"{text!r} is not a duration: write 500ms, 15s, 5m, 12h, 30d or a number of seconds"
        )
    return seconds


def format_duration(seconds: float) -> str:
    """A rounded duration that `parse_duration` reads back.

    >>> format_duration(9000)
    '2.5h'
    """
    for unit in ("d", "h", "m", "s"):
        count = seconds / _SECONDS[unit]
        if abs(count) >= 1.5 or abs(count) == 1:
            return f"{round(count, 1 if abs(count) < 20 else 0):.12g}{unit}"
    return f"{seconds * 1000:.3g}ms" if 0 < abs(seconds) < 1 else f"{seconds:.3g}s"
