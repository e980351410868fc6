"""Amazon SQS."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from queuewatch.stream.daemon.setup.brokers import Sqs
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading, batches, explain

_WAITING, _IN_FLIGHT = "ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"
# SQS has no request for several queues, so this many are asked about at once.
_AT_ONCE = 16
_PAGE_SIZE = 1_000


def read_counts(queue: str, counts: tuple[int, int], before: tuple[int, int] | None) -> Reading:
    """A reading from the numbers of waiting and in-flight messages, now and at the last poll.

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
        self._client: Any = None
        self._before: dict[str, tuple[int, int]] = {}
        self._pool = ThreadPoolExecutor(_AT_ONCE)

    def read(self, now: float) -> list[Reading]:
        try:
            self._client = self._client or self._connect()
            pages = self._client.get_paginator("list_queues").paginate(
                QueueNamePrefix=self.spec.prefix, PaginationConfig={"PageSize": _PAGE_SIZE}
            )
            urls = [url for page in pages for url in page.get("QueueUrls", ())]
            wanted = [url for url in urls if self.spec.wants(_name(url))]
            before, self._before = self._before, {}
            readings: list[Reading | None] = []
            for batch in batches(wanted, 10 * _AT_ONCE):  # A stop waits for what has been queued.
                readings += self._pool.map(self._read, batch, map(before.get, batch))
            return [reading for reading in readings if reading]
        except (BotoCoreError, ClientError, ValueError) as error:
            self._client = None  # A new client looks for credentials again.
            raise self.failure(error) from None

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _read(self, url: str, before: tuple[int, int] | None) -> Reading | None:
        try:
            answer = self._client.get_queue_attributes(
                QueueUrl=url, AttributeNames=[_WAITING, _IN_FLIGHT]
            )
            counts = int(answer["Attributes"][_WAITING]), int(answer["Attributes"][_IN_FLIGHT])
        except self._client.exceptions.QueueDoesNotExist:
            return None  # The list lags behind deletions.
        except ClientError as error:
            return Reading(_name(url), problem=explain(error, self.spec))
        except (KeyError, ValueError):
            return Reading(_name(url))
        self._before[url] = counts
        return read_counts(_name(url), counts, before)

    def _connect(self) -> Any:
        spec = self.spec
        key, secret = spec.login()
        config = Config(
            connect_timeout=spec.timeout,
            read_timeout=spec.timeout,
            retries={"total_max_attempts": 1},  # The next poll is the retry.
            max_pool_connections=_AT_ONCE,
        )
        login = {"aws_access_key_id": key, "aws_secret_access_key": secret} if key else {}
        session = boto3.Session(region_name=spec.url.hosts, **login)
        return session.client("sqs", endpoint_url=spec.endpoint, config=config)


def _name(url: str) -> str:
    return url.rpartition("/")[2]
