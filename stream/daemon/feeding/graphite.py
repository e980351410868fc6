"""Reading Graphite text as programs write it: `NAME VALUE TIME` in ASCII, with single spaces.

This is `messages.read_line` for a whole passage, many times faster. It declines any other text.
"""

import math

import numpy as np
from numpy.typing import NDArray

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.detectors.compiled import kernel, routine

Bytes = NDArray[np.uint8]

_NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _LAST = b"\n -.0~"
_SHORTEST_LINE = len("a 1 1\n")
# Whole numbers up to here are exact as floats, and so are these powers of ten. The quotient of two
# exact floats is rounded correctly, so it is what `float` gives.
_EXACT = 2**53
_TENS = np.array([float(10**power) for power in range(23)])


def read_regular(text: bytes, latest: float) -> tuple[str, Floats, Floats] | None:
    """The names with a space between them, the times and the values, if all lines are good."""
    text = text.strip(b"\n") + b"\n"
    fields = 2 * (len(text) // _SHORTEST_LINE + 1)
    names, numbers = np.empty(len(text), np.uint8), np.empty(fields)
    odd = np.empty((fields, 3), np.int64)
    letters, fields, odd_count = _scan(np.frombuffer(text, np.uint8), names, numbers, odd)
    if not fields:
        return None
    try:
        for field, start, end in odd[:odd_count].tolist():
            numbers[field] = float(text[start:end])
    except ValueError:
        return None
    values, times = numbers[0:fields:2], numbers[1:fields:2]
    if np.isfinite(values).all() and times.min() >= 0 and times.max() <= latest:
        return names[: letters - 1].tobytes().decode(), times, values
    return None


@kernel
def _scan(text: Bytes, names: Bytes, numbers: Floats, odd: Integers) -> tuple[int, int, int]:
    """Returns how much it has put into each of the three arrays: nothing if a line is irregular.

    `names` gets each name and a space, and `numbers` each line's two. For a number that is no
    plain decimal, `odd` gets its place among them, and its start and end in the text.
    """
    start = column = letters = fields = odd_count = 0
    for end in range(len(text)):
        if _SPACE < text[end] <= _LAST:
            continue
        if end == start or text[end] != (_NEWLINE if column == 2 else _SPACE):
            return 0, 0, 0
        if column == 0:
            for at in range(start, end + 1):
                names[letters] = text[at]
                letters += 1
        else:
            numbers[fields] = _decimal(text, start, end)
            if math.isnan(numbers[fields]):
                odd[odd_count, 0], odd[odd_count, 1], odd[odd_count, 2] = fields, start, end
                odd_count += 1
            fields += 1
        start, column = end + 1, (column + 1) % 3
    return letters, fields, odd_count


@routine
def _decimal(text: Bytes, start: int, end: int) -> float:
    """The value of digits with perhaps a minus and a point, or NaN if it may not be exact."""
    negative = text[start] == _MINUS
    whole, digits, point = 0, 0, -1
    for at in range(start + negative, end):
        digit = np.int64(text[at]) - _ZERO
        if text[at] == _POINT and point < 0:
            point = digits
        elif 0 <= digit <= 9 and whole < _EXACT:
            whole, digits = 10 * whole + int(digit), digits + 1
        else:
            return math.nan
    if not 0 < digits < len(_TENS) or whole > _EXACT:
        return math.nan
    size = float(whole / _TENS[digits - point if point >= 0 else 0])
    return -size if negative else size
