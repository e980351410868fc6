"""Samples from PromQL queries: history first, then whatever is new.

A range query repeats a series' last value across gaps and between scrapes, which distorts a
spectrum. So a plain selector is read as raw samples, at their own times. Any other expression has
to be evaluated in steps, by default one for each scrape.
"""

import asyncio
import hashlib
import logging
import re
from contextlib import suppress
from typing import Any, Generic, TypeVar

import msgspec

from queuewatch.stream.daemon.feeding.admission import Intake
from queuewatch.stream.daemon.feeding.marks import Marks
from queuewatch.stream.daemon.net.remote import RemoteError, TooLarge
from queuewatch.stream.daemon.setup.plan import Query
from queuewatch.stream.daemon.sources.pull import Pull, require_distinct, shared_names, stream_name
from queuewatch.stream.daemon.store.database import SOURCE_MARK
from queuewatch.stream.durations import HOUR, MINUTE, parse_duration

log = logging.getLogger(__name__)

_LABELS = r"""\{(?:[^"'`{}]|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)*\}"""
_SELECTOR = re.compile(rf"[a-zA-Z_:][\w:]*\s*(?:{_LABELS})?|{_LABELS}")
_SCRAPE_INTERVAL = re.compile(r"^global:\n(?:  .*\n)*?  scrape_interval: (\w+)", re.MULTILINE)

# Prometheus answers with at most 11,000 steps. We also aim at a few megabytes a page.
_MOST_STEPS = 10_000
_PAGE_SAMPLES = 200_000
# The step if the server does not tell its scrape interval: Prometheus's own default.
_USUAL_STEP = MINUTE
_LONGEST_PAUSE = 10.0
# An event this long before the first start is still news. Older ones are only history.
_NEWS = 15 * MINUTE
_TOO_MANY_SAMPLES = 422

Data = TypeVar("Data")
# The name, times and values of a stream.
_Samples = tuple[str, list[float], list[float]]


class _Answer(msgspec.Struct, Generic[Data]):
    data: Data


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []


class _Result(msgspec.Struct, Generic[Data]):
    result: Data


class PrometheusSource(Pull):
    """One query. Times are whole milliseconds here, as they are in the server."""

    def __init__(self, spec: Query, intake: Intake, marks: Marks) -> None:
        super().__init__(spec, intake)
        self._spec, self._marks = spec, marks
        self._raw = bool(_SELECTOR.fullmatch(spec.query.strip()))
        digest = hashlib.sha256(f"{spec.query}\n{spec.stream}".encode()).hexdigest()[:16]
        self._key = f"{SOURCE_MARK}{spec.name}/{digest}"
        self._step = 0
        self._steps = _MOST_STEPS
        self._present: set[str] = set()

    def pause(self) -> float:
        return min(_LONGEST_PAUSE, self._step / 1000 or 1.0)

    async def poll(self) -> None:
        # By the server's clock: if ours ran ahead, we would pass samples before they are written.
        now, _ = (await self._ask("query", _Result[tuple[float, str]], query="time()")).result
        if not self._step:
            await self._survey()
        spec, step = self._spec, self._step
        end = round(1000 * (now - spec.delay))
        end -= 0 if self._raw else end % step
        live_from = self._marks.start(f"{self._key}/live_from", now - _NEWS)
        start = int(self._marks.start(self._key, end - round(1000 * spec.backfill)))
        start = max(start, end - round(1000 * max(spec.backfill, HOUR)))
        start -= 0 if self._raw else start % step
        shared: set[str] = set()
        while start < end:
            stop = min(end, start + self._steps * step)
            try:
                page = await self._page(start, stop)
            except RemoteError as error:
                smaller = (stop - start) // step // 4
                if not (
                    smaller and (isinstance(error, TooLarge) or error.status == _TOO_MANY_SAMPLES)
                ):
                    raise
                self._steps = smaller
                continue
            shared |= shared_names([name for name, _, _ in page])
            for name, times, values in page:
                # Series that ended long ago would only be learned in order to go stale.
                gone = self._present and name not in self._present and times[-1] < live_from
                if name not in shared and not gone:
                    await self.intake.offer(name, times, values, live_from)
            self.intake.batcher.flush()
            self._marks.set(self._key, start := stop)
        require_distinct(shared)

    async def _survey(self) -> None:
        """Find which series exist now, and the step."""
        spec = self._spec
        found = (await self._ask("query", _Result[list[Any]], query=spec.query)).result
        self._present = {self._name(item["metric"]) for item in found if isinstance(item, dict)}
        self._steps = min(_MOST_STEPS, max(1, _PAGE_SAMPLES // max(1, len(found))))
        scraped = None
        with suppress(RemoteError, ValueError):  # Other servers of this API have no such page.
            config = await self._ask("status/config", dict[str, str])
            if interval := _SCRAPE_INTERVAL.search(config.get("yaml", "")):
                scraped = sum(map(parse_duration, re.findall(r"\d+[a-z]+", interval[1])))
        if not self._raw and spec.step and scraped and spec.step < scraped:
            log.warning(
                "The step is finer than the server's scrape interval of %gs, so values may repeat.",
                scraped,
                extra={"source": spec.name},
            )
        self._step = max(1, round(1000 * (spec.step or scraped or _USUAL_STEP)))

    async def _page(self, start: int, stop: int) -> list[_Samples]:
        """Each series' samples after `start`, up to and including `stop`."""
        query, step, shape = self._spec.query.strip(), self._step, _Result[list[_Series]]
        if self._raw:
            answer = await self._ask(
                "query", shape, query=f"{query}[{stop - start}ms]", time=stop / 1000
            )
        else:
            answer = await self._ask(
                "query_range",
                shape,
                query=query,
                start=(start + step) / 1000,
                end=stop / 1000,
                step=f"{step}ms",
                lookback_delta=f"{2 * step}ms",  # Servers before 2.43 ignore it.
            )
        return await asyncio.to_thread(self._samples, answer.result, start)

    def _samples(self, result: list[_Series], start: int) -> list[_Samples]:
        page = []
        for series in result:
            # Before version 3, a range includes its start.
            if pairs := [pair for pair in series.values if round(1000 * pair[0]) > start]:
                times, values = [at for at, _ in pairs], [float(value) for _, value in pairs]
                page.append((self._name(series.metric), times, values))
        return page

    def _name(self, labels: dict[str, str]) -> str:
        """Functions and operators drop the metric's name, so the query stands in for it."""
        return stream_name({"__name__": self._spec.query.strip(), **labels}, self._spec.stream)

    async def _ask(self, path: str, shape: type[Data], **params: str | float) -> Data:
        largest = self.intake.limits.response_size
        try:
            body = await self.client.get(f"api/v1/{path}", largest, params=params)
        except RemoteError as error:
            with suppress(msgspec.DecodeError, KeyError):
                cause = msgspec.json.decode(error.body, type=dict[str, str])["error"][:300]
                if error.status in (400, _TOO_MANY_SAMPLES):
                    raise RemoteError(f"the query failed: {cause}", error.status) from None
            raise
        try:
            answer: _Answer[Data] = msgspec.json.decode(body, type=_Answer[shape])  # type: ignore[valid-type]
        except msgspec.DecodeError as error:
            raise RemoteError(f"the answer is not that of a Prometheus server: {error}") from None
        return answer.data
