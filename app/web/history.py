"""The routes that read the archive. They work on threads, with the intake running meanwhile."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from aiohttp import web

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.daemon.archive import ArchiveError, Samples
from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.incidents.present import how_it_is
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.durations import HOUR
from queuewatch.stream.events import Event
from queuewatch.stream.views import Status, Trace
from queuewatch.web import query
from queuewatch.web.picture import picture
from queuewatch.web.post_mortem import end_of, lead_in, post_mortem, start_of
from queuewatch.web.rates import jobs_by_step, mean_rates
from queuewatch.web.routes import as_json, desk_says
from queuewatch.web.section import Section
from queuewatch.web.thinning import firsts

POINTS, MOST_POINTS = 1_000, 100_000
# The page gets the extremes of so many stretches: about one for each pixel of a chart.
_COLUMNS = 900
_EVENTS_ON_PAGE = 500
# The page opens on an hour or on so many samples, and has so many before an open incident.
_OPENING, _BEFORE_INCIDENT = 240, 100
_UNKNOWN = "No stream has this name. It may have expired.\n"


class HistoryRoutes:
    """The handlers, over one daemon. Those under /page serve the page alone, and may change."""

    def __init__(self, view: DaemonView, desk: Desk, ready: Callable[[], Awaitable[None]]) -> None:
        self._view, self._desk, self._ready = view, desk, ready

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/api/history", self.history),
            web.get("/api/export", self.export),
            web.get("/page/stream", self.stream),
            web.get("/page/incident", self.incident),
        ]

    async def history(self, request: web.Request) -> web.Response:
        if not (name := request.query.get("stream")):
            raise web.HTTPBadRequest(text="stream must be given, with a stream's name.\n")
        (since, until), points = query.period(request), query.whole_number(request, "points")
        if not 1 <= (points := POINTS if points is None else points) <= MOST_POINTS:
            raise web.HTTPBadRequest(text=f"points must be from 1 to {MOST_POINTS:,}.\n")
        await self._ready()
        engine = self._view.engine
        if until == math.inf and name in engine:  # A time far ahead must not set the scale.
            until = max(engine.status(name).last_time or math.inf, time.time(), since)
        samples = await self._read(name, since, until, points)
        if samples.kept_since == math.inf and name not in engine:
            raise web.HTTPNotFound(text=_UNKNOWN)
        return await asyncio.to_thread(lambda: as_json(in_points(samples, points)))

    async def export(self, request: web.Request) -> web.StreamResponse:
        since, until = query.period(request)
        await self._ready()
        if (archive := self._view.archive) is None:
            raise web.HTTPNotFound(text="This daemon keeps no samples: history.keep is 0.\n")
        from queuewatch.export import as_csv

        parts = as_csv(archive, request.query.getall("match", []), since, until)
        try:
            part = await asyncio.to_thread(next, parts, b"")
            _, whole_since = await asyncio.to_thread(archive.reach)
        except ArchiveError as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None
        headers = {"Content-Type": "text/csv; charset=utf-8", "X-Whole-Since": repr(whole_since)}
        response = web.StreamResponse(headers=headers)
        with suppress(ConnectionError):  # A reader that has left is no fault of ours.
            await response.prepare(request)
            while part and request.method != "HEAD":
                await response.write(part)
                part = await asyncio.to_thread(next, parts, b"")
        return response

    async def stream(self, request: web.Request) -> web.Response:
        """A picture of `since` to `until`, of the last `span` seconds, or of what is going on."""
        (since, until), span = query.period(request), query.whole_number(request, "span")
        await self._ready()
        name = request.query.get("name", "")
        events, opening = self._events(name), not span and since == -math.inf
        if name in (engine := self._view.engine):
            status, (times, values, trace) = engine.status(name), engine.recent(name)
        else:
            status, (times, values, trace) = await self._gone(name, events)
        if not math.isfinite(since + until):
            until = max([status.last_time or 0, *(event.time for event in events[-1:])])
            since = until - span if span else self._opening(status, until)
        margin = (until - since) / 20  # So that the lines run off the edges, and do not stop short.
        kept = await self._read(name, since - margin, until + margin, _COLUMNS, or_nothing=True)
        if kept.kept_since < math.inf:
            section = Section(
                name, kept.times, kept.values, events, trace, status, (), kept.columns
            )
        else:  # The engine has the last few samples.
            section = Section(name, times, values, events, trace, status)
            kept = Samples({}, times.min(initial=until))
        since = max(since, min(kept.kept_since, until - 1)) if opening else since
        facts = {
            "range": [since, until],
            "kept_since": kept.kept_since,
            "whole_since": kept.whole_since,
            "desk": desk_says(self._desk, name),
            "present": how_it_is(status.last_value, vars(status)),
        }
        width = 2.0 ** math.floor(math.log2(max(until - since, 1e-3) / _COLUMNS))
        return await asyncio.to_thread(lambda: as_json(picture(section, width) | facts))

    async def incident(self, request: web.Request) -> web.Response:
        await self._ready()
        if (incident := self._desk.incidents.find(request.query.get("id", ""))) is None:
            raise web.HTTPNotFound(text="No incident has this id. It may be too old.\n")
        name, engine = incident.event.stream, self._view.engine
        now = engine.status(name).last_time if name in engine else None
        since = lead_in(incident, now or incident.ended or incident.event.time)
        samples = await self._read(name, since, end_of(incident), _COLUMNS, or_nothing=True)
        facts = await asyncio.to_thread(post_mortem, incident, self._events(name), samples)
        ruling = self._desk.ruling(incident)
        answers = [*ruling.earlier, (ruling.time, ruling.verdict)] if ruling else []
        return as_json(facts | {"answers": answers, "notified": incident.told is not None})

    async def _gone(
        self, name: str, events: list[Event]
    ) -> tuple[Status, tuple[Floats, Floats, Trace]]:
        """What the engine would say of a stream that it has forgotten, and that has a past."""
        last = (await self._read(name, -math.inf, math.inf, 1, or_nothing=True)).times[-1:].tolist()
        if not (last or events):
            raise web.HTTPNotFound(text=_UNKNOWN)
        blank = type(self._view.engine)()
        blank.open(name)
        status = replace(
            blank.status(name), state="gone", progress=1, last_time=max(last, default=None)
        )
        return status, blank.recent(name)

    def _opening(self, status: Status, until: float) -> float:
        interval = status.interval or 1
        incident = self._desk.incidents.open.get((status.name, "alarm"))
        if incident is None:
            return until - max(HOUR, _OPENING * interval)
        start = min(start_of(incident), until)
        return start - max((until - start) / 2, _BEFORE_INCIDENT * interval)

    def _events(self, name: str) -> list[Event]:
        return [event for event in self._view.events if event.stream == name][-_EVENTS_ON_PAGE:]

    async def _read(
        self, name: str, since: float, until: float, points: int, *, or_nothing: bool = False
    ) -> Samples:
        try:
            if archive := self._view.archive:
                return await asyncio.to_thread(archive.read, name, since, until, points)
        except ArchiveError as error:
            if not or_nothing:
                raise web.HTTPServiceUnavailable(text=f"{error}\n") from None
        return Samples({"time": np.zeros(0)})


def in_points(samples: Samples, points: int) -> dict[str, Floats]:
    """At most `points` equal stretches of time, each under the time of its last sample."""
    times, starts = samples.times, np.arange(len(samples))
    if len(times) > points:
        shares = (times - times[0]) / (times[-1] - times[0])
        starts = firsts(np.minimum(np.floor(shares * points), points - 1))
    ends = times[np.append(starts, 0)[1:] - 1]
    return {
        "time": ends,
        "low": np.fmin.reduceat(samples.values, starts),
        "high": np.fmax.reduceat(samples.values, starts),
        "usual_low": np.fmin.reduceat(samples.usual_low, starts),
        "usual_high": np.fmax.reduceat(samples.usual_high, starts),
        **{name: mean_rates(jobs, ends) for name, jobs in jobs_by_step(samples).items()},
    }
