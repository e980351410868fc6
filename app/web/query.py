"""Query parameters, checked. A bad one is refused by its name."""

import math
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import parse_duration


def whole_number(request: web.Request, name: str) -> int | None:
    text = request.query.get(name)
    if text is not None and not (text.isascii() and text.isdigit() and len(text) <= 12):
        raise InputError(f"{name} must be a whole number, such as 50")
    return None if text is None else int(text)


def unix_time(request: web.Request, name: str, default: float) -> float:
    with suppress(ValueError):
        if math.isfinite(seconds := float(request.query.get(name, default))):
            return seconds
    if name in request.query:
        raise InputError(f"{name} must be a time in Unix seconds")
    return default


def duration(request: web.Request, name: str) -> float | None:
    if name not in request.query:
        return None
    with suppress(InputError):
        if seconds := parse_duration(request.query[name][:100]):
            return seconds
    raise InputError(f"{name} must be a duration above zero, such as 5m or 7d")


def period(request: web.Request) -> tuple[float, float]:
    since, until = unix_time(request, "since", -math.inf), unix_time(request, "until", math.inf)
    if since > until:
        raise InputError("since must not be later than until")
    return since, until


def page(request: web.Request) -> slice:
    offset, limit = whole_number(request, "offset") or 0, whole_number(request, "limit")
    return slice(offset, None if limit is None else offset + limit)


def choices(
    request: web.Request, name: str, known: Sequence[str], default: Sequence[str] = ()
) -> Sequence[str]:
    """Those of `known` that are given, repeated or with commas; if absent, `default` or all."""
    given = [word for text in request.query.getall(name, []) for word in text.split(",") if word]
    if not set(given) <= set(known):
        raise InputError(f"{name} must be among {', '.join(known)}")
    return given if name in request.query else default or known
