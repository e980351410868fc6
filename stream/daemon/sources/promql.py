"""Asking a server of Prometheus's HTTP API. Times are whole milliseconds, as they are there."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from queuewatch.stream.daemon.net.remote import Client, RemoteError, TimedOut, TooLarge
from queuewatch.stream.daemon.sources.series import Series
from queuewatch.stream.durations import parse_duration

log = logging.getLogger(__name__)

_LABELS = r"""\{(?:[^"'`{}]|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)*\}"""
_SELECTOR = re.compile(rf"[a-zA-Z_:][\w:.]*\s*(?:{_LABELS})?|{_LABELS}")
_SCRAPE_INTERVAL = re.compile(r"^global:\n(?:  .*\n)*?  scrape_interval: (\w+)", re.MULTILINE)
# Servers look this far back for a series' last value, unless they are asked to look further.
_USUAL_LOOKBACK = 300_000
# Warnings that begin so are remarks on the expression, and say nothing of missing data.
_REMARK = "PromQL "
_BAD_QUERY = 400, 422
_NOT_PROMETHEUS = "the answer is not that of a Prometheus server"
# A page that fails is cut to this share. After this many good ones in a row, it is doubled.
_CUT, _GOOD_RUN = 4, 4
# A stretch that cannot be read is passed over in strides of this share of its length so far.
_STRIDE = 8

Data = TypeVar("Data")


class Partial(RemoteError):
    """An answer that lacks some data. A sum of the rest would look like a dip."""


class _Answer(msgspec.Struct, Generic[Data]):
    data: Data
    warnings: list[str] | None = None
    is_partial: bool = msgspec.field(default=False, name="isPartial")  # VictoriaMetrics' word.


class _Result(msgspec.Struct, Generic[Data]):
    result: Data


class _Range(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []


class Page(NamedTuple):
    """Each series' samples after `start`, up to and including `stop`."""

    start: int
    stop: int
    series: list[Series]


def is_selector(query: str) -> bool:
    return bool(_SELECTOR.fullmatch(query.strip()))


class Server:
    """Prometheus, VictoriaMetrics, Thanos or Mimir.

    Attributes:
        largest: The most bytes in an answer.
    """

    def __init__(self, name: str, client: Client) -> None:
        self.name, self.largest = name, 0
        self._client = client
        self._remarked = False

    async def clocks(self) -> tuple[float, float]:
        """Its time in seconds, and the time up to which it will evaluate an expression.

        VictoriaMetrics stays half a minute behind, and repeats the last value from there on.
        """
        match (await self._ask("query", _Result[Any], query="time()")).data.result:
            case [float() | int() as now, str(text)] | [
                {"value": [float() | int() as now, str(text)]}
            ]:
                return now, min(now, float(text))
        raise RemoteError(f"{_NOT_PROMETHEUS}: it does not tell the time")

    async def scrape_interval(self) -> float | None:
        with suppress(RemoteError, ValueError):  # Other servers of this API have no such page.
            config = (await self._ask("status/config", dict[str, str])).data
            if interval := _SCRAPE_INTERVAL.search(config.get("yaml", "")):
                return parse_duration(interval[1])
        return None

    async def present(self, query: str) -> list[dict[str, str]]:
        """The labels of the series that exist now."""
        found = (await self._ask("query", _Result[list[Any]], query=query)).data.result
        return [_labels(query, item["metric"]) for item in found if isinstance(item, dict)]

    async def read(self, query: str, start: int, stop: int, step: int | None) -> Page:
        """Evaluate `query` in steps or, with none, read a selector's own samples."""
        shape = _Result[list[_Range]]
        if step is None:
            samples = f"{query}[{stop - start}ms]"
            answer = await self._ask("query", shape, query=samples, time=stop / 1000)
        else:
            # Never a shorter lookback: a job that is scraped more slowly would drop out of a sum.
            further = {"lookback_delta": f"{2 * step}ms"} if 2 * step > _USUAL_LOOKBACK else {}
            times = {"start": (start + step) / 1000, "end": stop / 1000, "step": f"{step}ms"}
            answer = await self._ask("query_range", shape, query=query, **times, **further)
        self._heed(answer)
        return Page(start, stop, await asyncio.to_thread(_series, query, answer.data.result, start))

    def _heed(self, answer: _Answer[Any]) -> None:
        for warning in answer.warnings or ():
            said = self._client.safe_to_show(warning.encode(errors="replace"))
            if not warning.startswith(_REMARK):
                raise Partial("the answer is partial, and is not used", reason=said)
            if not self._remarked:
                self._remarked = True
                log.warning("The server remarks: %s", said, extra={"source": self.name})
        if answer.is_partial:
            raise Partial("the answer is partial, and is not used")

    async def _ask(self, path: str, shape: type[Data], **params: object) -> _Answer[Data]:
        try:
            body = await self._client.get(f"api/v1/{path}", self.largest, params=params)
        except RemoteError as error:
            if error.status in _BAD_QUERY and error.body.startswith(b"{"):
                raise RemoteError("the query failed", error.status, reason=error.reason) from None
            raise
        try:
            return msgspec.json.decode(body, type=_Answer[shape])  # type: ignore[valid-type]
        except msgspec.DecodeError as error:
            raise RemoteError(f"{_NOT_PROMETHEUS}: {error}") from None


class Pager:
    """Reads one query over any range, in pages that the server can manage.

    A page that fails is cut until it works. If a single step fails while the present works, then
    that step is bad history, and is passed over.
    """

    def __init__(self, server: Server, query: str, step: int, raw: bool, most_steps: int) -> None:
        self._server, self._step = server, step
        self._read = partial(server.read, query.strip(), step=None if raw else step)
        self._most = self._steps = most_steps
        self._good = 0

    async def pages(
        self, start: int, end: int, present: int, quietly: bool = False
    ) -> AsyncIterator[Page]:
        """Pages from `start` to `end`. It raises only if the step up to `present` fails too."""
        bad_since: int | None = None
        present_works = False
        while start < end:
            stop = min(end, start + self._steps * self._step)
            try:
                page = await self._read(start, stop)
            except RemoteError as error:
                if not _depends_on_range(error):
                    raise
                self._good = 0
                if stop - start > self._step:
                    self._steps = max(1, (stop - start) // self._step // _CUT)
                    continue
                if stop >= present:
                    raise
                if not present_works:
                    await self._read(present - self._step, present)
                    present_works = True
                    continue  # The server may have recovered just now, so ask once more.
                if bad_since is None and not quietly:
                    about = {"source": self._server.name, "after": start / 1000}
                    log.warning("Some history is left out: %s", error, extra=about)
                bad_since = start if bad_since is None else bad_since
                stride = max(1, (start - bad_since) // self._step // _STRIDE) * self._step
                page = Page(start, max(stop, min(start + stride, end, present - self._step)), [])
            else:
                bad_since, present_works, self._good = None, False, self._good + 1
                if self._good >= _GOOD_RUN:
                    self._steps, self._good = min(self._most, 2 * self._steps), 0
            yield page
            start = page.stop


def _depends_on_range(error: RemoteError) -> bool:
    """Whether a shorter range, or another one, may do better."""
    refused = error.status in (*_BAD_QUERY, 413) or error.status >= 500
    too_much = refused or isinstance(error, TooLarge | TimedOut | Partial)
    return too_much and error.retry_after is None


def _labels(query: str, metric: dict[str, str]) -> dict[str, str]:
    """Functions and operators drop the metric's name, so the query stands in for it."""
    return {"__name__": query.strip(), **metric}


def _series(query: str, ranges: list[_Range], start: int) -> list[Series]:
    page = []
    for found in ranges:
        # Before version 3, a range includes its start.
        if pairs := [pair for pair in found.values if round(1000 * pair[0]) > start]:
            times, values = [at for at, _ in pairs], [float(value) for _, value in pairs]
            page.append(Series(_labels(query, found.metric), times, values))
    return page
