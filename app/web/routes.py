"""What each address answers. Long answers go out in slices, with the intake running in between."""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from aiohttp import web

from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.store.batches import batched
from queuewatch.stream.patterns import fits
from queuewatch.stream.views import STATES
from queuewatch.web import assets, query
from queuewatch.web.listing import SLICE, count_states, entries, in_slices, worst_first
from queuewatch.web.metrics import EVENT_TYPES, Metrics

_JSON = "application/json"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
# A request for the API waits this many seconds for a daemon that is still loading its state.
PATIENCE = 10.0

_encode = msgspec.json.Encoder(enc_hook=lambda numbers: numbers.tolist()).encode


class Routes:
    """The handlers, over one daemon. Those under /page serve the page alone, and may change."""

    def __init__(self, view: DaemonView, desk: Desk | None = None) -> None:
        self._view, self._desk = view, desk or Desk(view)
        self._metrics = Metrics(view)
        self._files: dict[str, Path] = {
            path.name: path for path in (assets.STYLE, *assets.LIVE_SCRIPTS, *assets.REVIEW_SCRIPTS)
        }

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self.page),
            web.get("/healthz", self.healthy),
            web.get("/readyz", self.ready),
            web.get("/metrics", self.metrics),
            web.get("/api/streams", self.streams),
            web.get("/api/events", self.events),
            web.get("/page/overview", self.overview),
            web.get("/page/fitting", self.fitting),
            web.get("/page/files/{name}", self.file),
        ]

    async def healthy(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(self, request: web.Request) -> web.Response:
        self._require_ready()
        return web.Response(text="ready\n")

    async def metrics(self, request: web.Request) -> web.StreamResponse:
        states = query.choices(request, "state", STATES)
        parts = self._metrics.text(states, query.duration(request, "catch_up"))
        return await _send(request, parts, {"Content-Type": _METRICS})

    async def streams(self, request: web.Request) -> web.StreamResponse:
        states, page = query.choices(request, "state", STATES), _page(request)
        await self.wait_until_ready()
        overview = self._view.engine.overview()
        found = await worst_first(overview, request.query.get("search", ""), states)
        slices = (entries(overview, indices) for indices in in_slices(found[page]))
        headers = {"Content-Type": _JSON, "X-Total-Count": str(len(found))}
        return await _send(request, _json_list(slices), headers)

    async def events(self, request: web.Request) -> web.StreamResponse:
        types, stream = query.choices(request, "type", EVENT_TYPES), request.query.get("stream")
        since, limit = query.unix_time(request, "since"), query.whole_number(request, "limit")
        await self.wait_until_ready()
        found = [
            event
            for event in self._view.events
            if event.type in types
            and stream in (None, event.stream)
            and (since is None or event.time >= since)
        ]
        newest = np.arange(0 if limit is None else max(0, len(found) - limit), len(found))
        slices = ([found[index].to_dict() for index in indices] for indices in in_slices(newest))
        headers = {"Content-Type": _JSON, "X-Total-Count": str(len(found))}
        return await _send(request, _json_list(slices), headers)

    async def page(self, request: web.Request) -> web.Response:
        page = assets.live_page("queuewatch", assets.LIVE_SCRIPTS)
        return web.Response(text=page, content_type="text/html")

    async def file(self, request: web.Request) -> web.FileResponse:
        if (path := self._files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Cache-Control": "private, no-cache"})

    async def overview(self, request: web.Request) -> web.Response:
        states, page = query.choices(request, "state", STATES), _page(request)
        view = self._view
        answer: dict[str, Any] = {
            "not_ready": view.not_ready,
            "now": time.time(),
            "samples": view.samples,
            "rejected": {reason: count for reason, count in view.rejected.items() if count},
            "lag": view.lag,
            "reload_problem": view.reload_problem,
            "parts": view.parts,
            "states": {},
            "found": 0,
            "streams": [],
        }
        if view.ready:
            overview, now = view.engine.overview(), view.clock()
            found = await worst_first(overview, request.query.get("search", ""), states)
            shown = found[page][:SLICE]
            rows = zip(entries(overview, shown), now - overview.heard[shown], strict=True)
            answer["states"], answer["found"] = count_states(overview), len(found)
            answer["streams"] = [
                {**entry, "silence": silence, **desk_says(self._desk, entry["name"])}
                for entry, silence in rows
            ]
        return as_json(answer)

    async def fitting(self, request: web.Request) -> web.Response:
        """The streams that a silence would cover."""
        await self.wait_until_ready()
        match, found = request.query.get("match", ""), []
        for names in batched(list(self._view.engine.rows)):
            found += [name for name in names if fits(name, match)]
            await asyncio.sleep(0)
        return as_json({"count": len(found), "names": found[:3]})

    def _require_ready(self) -> None:
        if not self._view.ready:
            raise web.HTTPServiceUnavailable(
                text=f"{self._view.not_ready}\n", headers={"Retry-After": "1"}
            )

    async def wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self._view.ready and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
        self._require_ready()


def desk_says(desk: Desk, name: str) -> dict[str, bool]:
    """What a stream's state does not show: a silence, or a feed that stopped during an alarm."""
    return {
        "silenced": desk.silences.covering(name, time.time()) is not None,
        "stale": (name, "stale") in desk.incidents.open,
    }


def as_json(value: object) -> web.Response:
    return web.Response(body=_encode(value), content_type=_JSON)


def _page(request: web.Request) -> slice:
    offset, limit = query.whole_number(request, "offset") or 0, query.whole_number(request, "limit")
    return slice(offset, None if limit is None else offset + limit)


def _json_list(slices: Iterable[list[dict[str, Any]]]) -> Iterator[bytes]:
    yield b"["
    for number, items in enumerate(slices):
        yield (b"," if number else b"") + _encode(items)[1:-1]
    yield b"]\n"


async def _send(
    request: web.Request, parts: Iterable[bytes], headers: dict[str, str]
) -> web.StreamResponse:
    response = web.StreamResponse(headers=headers)
    with contextlib.suppress(ConnectionError):  # A reader that has left is no fault of ours.
        await response.prepare(request)
        for part in () if request.method == "HEAD" else parts:
            await response.write(part)
            await asyncio.sleep(0)
    return response
