"""Reading a `/metrics` page, in Prometheus's text format or in OpenMetrics.

The client library's parser is not used: it takes an exemplar for a time, and refuses dotted names
in its older versions.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from fnmatch import translate
from typing import NamedTuple

from queuewatch.stream.files.names import series_name

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_WORD = r'[^\s{}",=#]++'
# A metric's name may stand in quotes among its labels, as dotted ones do.
_LABEL = re.compile(rf"\s*+({_WORD}|{_QUOTED})\s*+(?:=\s*+({_QUOTED})\s*+)?(?:,|$)")
_LINE = re.compile(
    rf'\s*+({_WORD})?\s*+(?:\{{((?:[^"}}]|{_QUOTED})*+)\}})?'
    r"\s*+([^\s#]++)(?:\s++([^\s#]++))?\s*+(?:#.*)?"  # What follows a hash is an exemplar.
)
_METRIC = re.compile(r"\s*([^\s#][^\s{]*)")
_ESCAPE = re.compile(r'\\([n"\\])')
# No real series comes near this length.
_LONGEST_LINE = 16_384
# A smaller time is in seconds, as in OpenMetrics: in milliseconds it would be before 1974.
_MILLISECONDS = 1e11


class Reading(NamedTuple):
    labels: dict[str, str]
    time: float | None
    value: float


def chooser(patterns: Sequence[str]) -> Callable[[Reading], bool]:
    """Whether a series matches one of `patterns`, by its metric or in full."""
    fits = _matcher(patterns)
    return lambda each: bool(fits(each.labels["__name__"]) or fits(series_name(each.labels)))


def read_metrics(body: bytes, patterns: Sequence[str]) -> tuple[list[Reading], int]:
    """The series that match, and how many lines could not be read.

    Only lines of the wanted metrics are parsed: an exporter may have a hundred thousand others.
    """
    wanted, likely = chooser(patterns), _matcher([text.partition("{")[0] for text in patterns])
    readings, unreadable = [], 0
    for line in body.decode(errors="replace").split("\n"):
        if (metric := _METRIC.match(line)) and (metric[1][0] == "{" or likely(metric[1])):
            try:
                readings.append(_read_line(line))
            except ValueError:
                unreadable += 1
    return list(filter(wanted, readings)), unreadable


def _matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    return re.compile("|".join(map(translate, patterns))).match


def _read_line(line: str) -> Reading:
    if len(line) > _LONGEST_LINE or not (found := _LINE.fullmatch(line)):
        raise ValueError
    metric, text, value, stamp = found.groups()
    labels = dict(_labels((text or "").strip()))
    if metric:
        labels["__name__"] = metric
    time = None if stamp is None else float(stamp)
    if "__name__" not in labels or not math.isfinite(time or 0):
        raise ValueError
    return Reading(labels, time / 1000 if time and time > _MILLISECONDS else time, float(value))


def _labels(text: str) -> Iterator[tuple[str, str]]:
    at = 0
    while at < len(text):
        if not (found := _LABEL.match(text, at)) or not (found[2] or found[1][0] == '"'):
            raise ValueError
        at = found.end()
        yield (_plain(found[1]), _plain(found[2])) if found[2] else ("__name__", _plain(found[1]))


def _plain(word: str) -> str:
    if word[0] != '"':
        return word
    return _ESCAPE.sub(lambda found: found[1].replace("n", "\n"), word[1:-1])
