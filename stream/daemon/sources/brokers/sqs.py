"""Amazon SQS, and on request what CloudWatch knows of it."""

import logging
import re
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from queuewatch.stream.daemon.setup.brokers import Sqs
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading, batches, explain
from queuewatch.stream.durations import MINUTE

log = logging.getLogger(__name__)

_WAITING, _IN_FLIGHT = "ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"
_REDRIVE, _RETENTION = "RedrivePolicy", "MessageRetentionPeriod"
# SQS has no request for several queues, so this many are asked about at once.
_AT_ONCE = 16
_PAGES = {"PageSize": 1_000}
_ATTEMPTS = 3
_RETRIES = {"mode": "standard", "total_max_attempts": _ATTEMPTS}
# For each flow, CloudWatch's metric, its statistic over a minute, and what to divide that by.
_METRICS = {
    "age": ("ApproximateAgeOfOldestMessage", "Maximum", 1),
    "arrival_rate": ("NumberOfMessagesSent", "Sum", MINUTE),
    "completion_rate": ("NumberOfMessagesDeleted", "Sum", MINUTE),
}
_MOST_METRICS = 500  # In one request.
# CloudWatch is still adding to the last minute, and a figure from before the fifth is no news.
_NEWEST, _OLDEST = MINUTE, 5 * MINUTE


def read_counts(queue: str, counts: tuple[int, int], before: tuple[int, int] | None) -> Reading:
    """A reading from the numbers of waiting and in-flight messages, now and at an earlier poll.

    SQS has no counters. But a backlog that nobody holds at either poll, and that has not shrunk
    between them, is not being worked on.
    """
    waiting, in_flight = counts
    if before and 0 < before[0] <= waiting and before[1] == in_flight == 0:
        return Reading(queue, waiting, completion_rate=0, consumers=0)
    return Reading(queue, waiting + in_flight)


class SqsAdapter(Adapter[Sqs]):
    def __init__(self, spec: Sqs, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._clients: dict[str, Any] = {}
        self._before: dict[str, tuple[tuple[int, int], float]] = {}  # Counts, and untouched since.
        self._redrives: dict[str, list[str]] = {}  # Each queue's queue of dead letters, if any.
        self._figures: dict[str, dict[str, Any]] = {}  # From CloudWatch, in this minute:
        self._minute = -1.0

    def read(self, now: float) -> list[Reading]:
        deadline = time.monotonic() + (self.spec.patience - 2 * _ATTEMPTS) * self.spec.timeout
        try:
            pages = self._client("sqs").get_paginator("list_queues")
            pages = pages.paginate(QueueNamePrefix=self.spec.prefix, PaginationConfig=_PAGES)
            urls = [url for page in pages for url in page.get("QueueUrls", ())]
        except (BotoCoreError, ClientError, ValueError) as error:
            self.close()  # A new client looks for credentials again.
            raise self.failure(error) from None
        wanted = {name: url for url in urls if self.spec.wants(name := url.rpartition("/")[2])}
        if self.spec.cloudwatch and now - now % MINUTE != self._minute:
            self._minute = now - now % MINUTE
            self._figures = self._ask_cloudwatch(list(wanted))
        readings: list[Reading] = []
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            for batch in batches(list(wanted.items()), 10 * _AT_ONCE):  # A stop waits for these.
                readings += filter(None, pool.map(partial(self._read, now, deadline), batch))
        for name in self._redrives.keys() - wanted:
            del self._before[name], self._redrives[name]
        # A queue that passes its own failures on is still being worked on.
        dead = {it for some in self._redrives.values() for it in some if not self._redrives.get(it)}
        return [
            Reading(each.queue, each.length, problem=each.problem, role="dead_letter")
            if each.queue in dead
            else each
            for each in readings
        ]

    def close(self) -> None:
        while self._clients:
            self._clients.popitem()[1].close()

    def _read(self, now: float, deadline: float, queue: tuple[str, str]) -> Reading | None:
        client, (name, url) = self._clients["sqs"], queue
        if time.monotonic() > deadline:
            return Reading(name, problem="the poll ran out of time")
        try:
            asked = [_WAITING, _IN_FLIGHT, _REDRIVE, _RETENTION]
            found = client.get_queue_attributes(QueueUrl=url, AttributeNames=asked)["Attributes"]
            counts = int(found[_WAITING]), int(found[_IN_FLIGHT])
            retention = int(found.get(_RETENTION, 0))
        except client.exceptions.QueueDoesNotExist:
            return None  # The list lags behind deletions.
        except (BotoCoreError, ClientError) as error:
            return Reading(name, problem=explain(error, self.spec))
        except (KeyError, ValueError):
            return Reading(name)
        self._redrives[name] = re.findall(r'arn:[^"]*:([^":]+)"', found.get(_REDRIVE, ""))
        before, since = self._before.get(name, (None, now))
        since = since if read_counts(name, counts, before).consumers == 0 else now
        self._before[name] = counts, since
        # Counts that lag may stand still for that long on a queue that is at work.
        reading = read_counts(name, counts, before if now - since > 2 * self.spec.refresh else None)
        figures = dict(self._figures.get(name, {}))
        if figures.get("completion_rate"):  # Quick consumers are seldom seen holding a message.
            reading = reading._replace(consumers=None)
        if "age" in figures:
            figures["age"] *= bool(reading.length)
            figures["ttl_used"] = figures["age"] / retention if retention else None
        return reading._replace(**figures)

    def _ask_cloudwatch(self, names: list[str]) -> dict[str, dict[str, Any]]:
        """Each queue's latest figures. If they cannot be had, the lengths go on without them."""
        figures: dict[str, dict[str, Any]] = {name: {} for name in names}
        times = {"StartTime": self._minute - _OLDEST, "EndTime": self._minute - _NEWEST}
        try:
            pages = self._client("cloudwatch").get_paginator("get_metric_data")
            for batch in batches([(n, role) for n in names for role in _METRICS], _MOST_METRICS):
                queries = [_query(f"m{place}", *pair) for place, pair in enumerate(batch)]
                found = pages.paginate(MetricDataQueries=queries, **times)
                for result in found.search("MetricDataResults[?Values]"):  # The newest come first.
                    name, role = batch[int(result["Id"][1:])]
                    figures[name].setdefault(role, result["Values"][0] / _METRICS[role][2])
        except (BotoCoreError, ClientError) as error:
            problem = explain(error, self.spec)
            log.warning("CloudWatch fails: %s", problem, extra={"source": self.spec.name})
        return figures

    def _client(self, service: str) -> Any:
        if service not in self._clients:
            spec = self.spec
            key, secret = spec.login()
            limits = {"connect_timeout": spec.timeout, "read_timeout": spec.timeout}
            config = Config(retries=_RETRIES, max_pool_connections=_AT_ONCE, **limits)
            login = {"aws_access_key_id": key, "aws_secret_access_key": secret} if key else {}
            session = boto3.Session(region_name=spec.url.hosts, **login)
            endpoint = spec.endpoint
            if service != "sqs" and endpoint and ".amazonaws.com" in endpoint:
                endpoint = None  # An emulator serves both, but a private endpoint only SQS.
            self._clients[service] = session.client(service, endpoint_url=endpoint, config=config)
        return self._clients[service]


def _query(label: str, queue: str, role: str) -> dict[str, Any]:
    name, statistic, _ = _METRICS[role]
    dimensions = [{"Name": "QueueName", "Value": queue}]
    metric = {"Namespace": "AWS/SQS", "MetricName": name, "Dimensions": dimensions}
    return {"Id": label, "MetricStat": {"Metric": metric, "Period": 60, "Stat": statistic}}
