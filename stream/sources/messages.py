"""Reading samples out of messages: JSON bodies and Graphite lines."""

from collections.abc import Iterator
from datetime import UTC, datetime

import msgspec
import numpy as np

from queuewatch.detectors.arrays import Floats

# No feed is older, and arithmetic on a grid stays exact from here on.
EARLIEST = datetime(1900, 1, 1, tzinfo=UTC).timestamp()
_LARGEST = float(np.finfo(np.float64).max)
# Graphite text is read this many bytes at a time: a few milliseconds of work.
_PASSAGE = 32_768


class Refusal(Exception):
    """Input that the daemon will not take. `reason` is one of `view.REASONS`."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class _Body(msgspec.Struct, gc=False):
    value: float | list[float | None]
    time: float | list[float] | None = None


_decode = msgspec.json.Decoder(_Body).decode


def read_json(
    text: bytes, received: float, latest: float
) -> tuple[float, float] | tuple[Floats, Floats]:
    """The time and value in a JSON body, or arrays of them. No time may be after `latest`."""
    try:
        body = _decode(text)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        if b"NaN" not in text:
            raise Refusal("malformed", str(error)) from None
        # NaN is not JSON, but Python's json module writes it for a missing value.
        return read_json(text.replace(b"NaN", b"null"), received, latest)
    time, value = body.time, body.value
    if isinstance(value, float):
        if isinstance(time, list):
            raise Refusal("malformed", "`time` is an array but `value` is a number")
        if time is None:
            time = received
        if not EARLIEST <= time <= latest:
            raise _bad_time(time, latest)
        return time, value
    if not isinstance(time, list) or len(time) != len(value):
        raise Refusal("malformed", "an array of values needs an array of as many times")
    times, values = np.array(time, dtype=np.float64), np.array(value, dtype=np.float64)
    check_times(times, latest)
    return times, values


def read_line(line: bytes, received: float, latest: float) -> tuple[bytes, float, float]:
    """Name, time and value in a Graphite line. As in Graphite, a time of -1 means now."""
    try:
        name, number, *rest = line.split(None, 2)
        value, time = float(number), float(rest[0]) if rest else -1.0
    except ValueError:
        raise Refusal("malformed", f"{line[:80]!r} is not `NAME VALUE TIME`") from None
    if time == -1:
        time = received
    if not EARLIEST <= time <= latest:
        raise _bad_time(time, latest)
    if not -_LARGEST <= value <= _LARGEST:
        raise Refusal("bad_value", f"{line[:80]!r} has no finite value")
    return name, time, value


def passages(text: bytes) -> Iterator[list[bytes]]:
    """The lines of `text` that are not blank, a few thousand at a time."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _PASSAGE) + 1 or len(text)
        yield list(filter(bytes.strip, text[start:end].split(b"\n")))
        start = end


def read_name(raw: bytes, longest: int) -> str:
    """A stream's name, if it is UTF-8 and of 1 to `longest` bytes."""
    if not 0 < len(raw) <= longest:
        raise Refusal("bad_name", f"a name has 1 to {longest} bytes, not {len(raw)}")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise Refusal("bad_name", f"the name {raw[:80]!r} is not UTF-8") from None


def check_times(times: Floats, latest: float) -> None:
    """Refuse `times` unless all lie between `EARLIEST` and `latest`."""
    wrong = ~((times >= EARLIEST) & (times <= latest))
    if wrong.any():
        raise _bad_time(float(times[wrong.argmax()]), latest)


def _bad_time(time: float, latest: float) -> Refusal:
    if time > latest:
        return Refusal(
            "bad_time",
            f"the time {time:.15g} is far in the future (limits.future): is it in seconds?",
        )
    return Refusal("bad_time", f"the time {time:g} is not a Unix time")
