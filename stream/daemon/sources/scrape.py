"""Samples from a `/metrics` endpoint."""

import asyncio
import math
import re
import time
from collections.abc import Sequence
from fnmatch import translate
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from queuewatch.stream.daemon.feeding.admission import Intake
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.plan import Scrape
from queuewatch.stream.daemon.sources.pull import Pull, require_distinct, shared_names, stream_name

_HEADERS = {"Accept": "text/plain; version=0.0.4"}
_METRIC = re.compile(r"\s*([^\s{#]+)")
# The parser's time grows faster than a line does, and no real series comes near this length.
_LONGEST_LINE = 16_384


class Reading(NamedTuple):
    name: str
    time: float | None
    value: float


def read_metrics(
    body: bytes, patterns: Sequence[str], template: str | None
) -> tuple[list[Reading], int]:
    """The series that match, by metric or in full, and how many lines could not be read.

    Only lines of the wanted metrics are parsed: an exporter may have a hundred thousand others.
    """
    wanted = re.compile("|".join(map(translate, patterns))).match
    likely = re.compile("|".join(translate(text.partition("{")[0]) for text in patterns)).match
    readings, unreadable = [], 0
    for line in body.decode(errors="replace").split("\n"):
        if not ((metric := _METRIC.match(line)) and likely(metric[1])):
            continue
        try:
            if len(line) > _LONGEST_LINE:
                raise ValueError
            [[sample]] = (family.samples for family in text_string_to_metric_families(line))
            moment = None if sample.timestamp is None else float(sample.timestamp)
            if moment is not None and math.isnan(moment):
                raise ValueError
            value = float(sample.value)
        except (ValueError, IndexError, OverflowError):
            unreadable += 1
            continue
        labels = {**sample.labels, "__name__": sample.name}
        if wanted(sample.name) or wanted(stream_name(labels, None)):
            readings.append(Reading(stream_name(labels, template), moment, value))
    return readings, unreadable


class ScrapeSource(Pull):
    """Scrapes at whole multiples of the interval, so that samples fall on an even grid."""

    def __init__(self, spec: Scrape, intake: Intake) -> None:
        super().__init__(spec, intake)
        self._spec = spec
        self._slot = 0

    def pause(self) -> float:
        return min(self._spec.every, (self._slot + 1) * self._spec.every - time.time())

    async def poll(self) -> None:
        spec = self._spec
        # A timer may fire a moment early.
        self._slot = math.floor(time.time() / spec.every + 0.01)
        body = await self.client.get("", self.intake.limits.response_size, headers=_HEADERS)
        readings, unreadable = await asyncio.to_thread(
            read_metrics, body, spec.metrics, spec.stream
        )
        shared = shared_names([reading.name for reading in readings])
        for name, moment, value in readings:
            if name not in shared:
                at = self._slot * spec.every if moment is None else moment
                await self.intake.offer(name, [at], [value])
        require_distinct(shared)
        if unreadable:
            raise RemoteError("some lines are not in the Prometheus text format, and are left out")
        if not readings:
            raise RemoteError("no series matches `metrics`")
