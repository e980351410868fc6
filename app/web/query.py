"""Query parameters, checked. A bad one gets a 400 that names it."""

import math
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import parse_duration


def whole_number(request: web.Request, name: str) -> int | None:
    """A count, if given."""
    text = request.query.get(name)
    if text is not None and not (text.isascii() and text.isdigit() and len(text) <= 12):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number, such as 50.\n")
    return None if text is None else int(text)


def unix_time(request: web.Request, name: str) -> float | None:
    """A time in seconds, if given."""
    if name not in request.query:
        return None
    try:
        if math.isfinite(seconds := float(request.query[name])):
            return seconds
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{name} must be a time in Unix seconds.\n")


def duration(request: web.Request, name: str) -> float | None:
    """Seconds, more than zero, if given."""
    if name not in request.query:
        return None
    with suppress(InputError):
        if seconds := parse_duration(request.query[name][:100]):
            return seconds
    raise web.HTTPBadRequest(text=f"{name} must be a duration above zero, such as 5m or 7d.\n")


def period(request: web.Request) -> tuple[float, float]:
    """`since` and `until`. One that is absent is infinite."""
    since, until = unix_time(request, "since"), unix_time(request, "until")
    if since is not None and until is not None and since > until:
        raise web.HTTPBadRequest(text="since must not be later than until.\n")
    return -math.inf if since is None else since, math.inf if until is None else until


def choices(request: web.Request, name: str, known: Sequence[str]) -> Sequence[str]:
    """Those of `known` that are given, repeated or with commas between them; all if absent."""
    if name not in request.query:
        return known
    given = [word for text in request.query.getall(name) for word in text.split(",") if word]
    if not set(given) <= set(known):
        raise web.HTTPBadRequest(text=f"{name} must be among {', '.join(known)}.\n")
    return given
