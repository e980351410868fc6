"""Kafka, through the admin client, which joins no group and commits nothing."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Kafka
from queuewatch.stream.daemon.sources.brokers.contract import (
    WRONG_LOGIN,
    Adapter,
    Reading,
    batches,
    explain,
)
from queuewatch.stream.daemon.sources.brokers.kafka_lag import Lag, Offsets

# Partitions, or groups, that are asked about at once. The client's time grows as its square.
_BATCH = 500
# Seconds between looks at the client's errors, while an answer is awaited.
_GLANCE = 0.05
# The client's own lines would bypass our log's format, and may quote its settings.
_SILENT = logging.Logger("librdkafka", logging.CRITICAL + 1)

Place = tuple[str, int]  # A topic and a partition.


class KafkaAdapter(Adapter[Kafka]):
    advice = "A group shows once it has committed, and to a user who may describe it and its topic."

    def __init__(self, spec: Kafka, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._admin: Any = None
        self._errors: list[Any] = []
        self._lags: dict[str, Lag] = {}
        self._queues: dict[str, list[str]] = {}  # Those of each group, when it was last read.

    def read(self, now: float) -> list[Reading]:
        try:
            return self._read(now)
        except KafkaException as error:
            self.close()
            raise self._explained(error.args[0]) from None

    def close(self) -> None:
        self._admin = None

    def _read(self, now: float) -> list[Reading]:
        self._admin = self._admin or self._connect()
        self._errors.clear()
        groups = list(self.spec.groups) or self._list_groups()
        topics = self._list_topics()
        # Commits are read before ends, so that no lag comes out negative.
        commits = self._commits(groups, topics)
        members = self._members([group for group in groups if isinstance(commits[group], dict)])
        read = {
            group: sorted({topic for topic, _ in offsets} & topics.keys())
            for group, offsets in commits.items()
            if isinstance(offsets, dict)
        }
        wanted = {topic for names in read.values() for topic in names}
        ends = self._ends(
            (topic, number) for topic in wanted for number, led in topics[topic].items() if led
        )
        readings, lags = [], {}
        for group, offsets in commits.items():
            if isinstance(offsets, str):
                queues = self._queues.get(group) or [f"{group}/"]
                readings += [Reading(queue, problem=offsets) for queue in queues]
                continue
            self._queues[group], holders = [], members.get(group)
            for topic in read[group]:
                for queue, numbers in self._split(f"{group}/{topic}", topics[topic]):
                    places = [(topic, number) for number in numbers]
                    held = [holders[place] for place in places if holders and place in holders]
                    if not (held or queue in self._lags or offsets.keys() & places):
                        continue
                    seen = {
                        place[1]: Offsets(
                            offsets.get(place), ends.get(place), place in (holders or ())
                        )
                        for place in places
                    }
                    lags[queue] = self._lags.get(queue) or Lag(queue)
                    consumers = None if holders is None else len(set(held))
                    readings.append(lags[queue].read(seen, consumers, now))
                    self._queues[group].append(queue)
        self._queues = {group: self._queues[group] for group in groups if group in self._queues}
        unread = {reading.queue for reading in readings} & self._lags.keys()
        self._lags = {queue: self._lags[queue] for queue in unread} | lags
        return readings

    def _split(self, queue: str, numbers: Iterable[int]) -> list[tuple[str, list[int]]]:
        if self.spec.partitions:
            return [(f"{queue}/{number}", [number]) for number in sorted(numbers)]
        return [(queue, sorted(numbers))]

    def _list_groups(self) -> list[str]:
        asked = self._admin.list_consumer_groups(request_timeout=self.spec.timeout)
        self._await([asked])
        if errors := asked.result().errors:  # Some broker's groups are missing from the list.
            raise KafkaException(errors[0])
        return sorted({group.group_id for group in asked.result().valid})

    def _list_topics(self) -> dict[str, dict[int, bool]]:
        """Whether each partition has a leader. Asking for all topics can never create one."""
        topics = self._admin.list_topics(timeout=self.spec.timeout).topics
        return {
            name: {number: each.leader >= 0 for number, each in topic.partitions.items()}
            for name, topic in topics.items()
            if name in self.spec.topics or not self.spec.topics
        }

    def _commits(
        self, groups: list[str], topics: dict[str, dict[int, bool]]
    ) -> dict[str, dict[Place, int] | str]:
        """Each group's offsets, or why they could not be read."""
        places = None
        if self.spec.topics:
            places = [TopicPartition(topic, number) for topic in topics for number in topics[topic]]
            if not places:
                raise RemoteError("none of `topics` exists, or the user may not describe them")
        found: dict[str, dict[Place, int] | str] = {}
        for batch in batches(groups, _BATCH):
            asked: dict[str, Future[Any]] = {}
            for group in batch:  # The client takes one group a request.
                asked |= self._admin.list_consumer_group_offsets(
                    [ConsumerGroupTopicPartitions(group, places)], request_timeout=self.spec.timeout
                )
            self._await(asked.values())
            for group, answer in asked.items():
                parts = [] if answer.exception() else answer.result().topic_partitions
                if error := answer.exception() or next((p.error for p in parts if p.error), None):
                    found[group] = explain(_words(error), self.spec)
                else:
                    found[group] = {
                        (p.topic, p.partition): p.offset for p in parts if p.offset >= 0
                    }
        return found

    def _members(self, groups: list[str]) -> dict[str, dict[Place, str]]:
        """Who holds each partition, for the groups that can say."""
        found: dict[str, dict[Place, str]] = defaultdict(dict)
        for batch in batches(groups, _BATCH):
            asked = self._admin.describe_consumer_groups(batch, request_timeout=self.spec.timeout)
            self._await(asked.values())
            for group, answer in asked.items():
                about = None if answer.exception() else answer.result()
                # Flink and Spark commit without joining, and in a rebalance nobody holds anything.
                if not about or about.is_simple_consumer_group or "REBALANC" in str(about.state):
                    continue
                found[group] = {
                    (place.topic, place.partition): member.member_id
                    for member in about.members
                    for place in (member.assignment.topic_partitions if member.assignment else ())
                }
        return found

    def _ends(self, places: Iterable[Place]) -> dict[Place, int]:
        found = {}
        for batch in batches(sorted(places), _BATCH):
            asked = self._admin.list_offsets(
                {TopicPartition(*place): OffsetSpec.latest() for place in batch},
                request_timeout=self.spec.timeout,
            )
            self._await(asked.values())
            for place, answer in asked.items():
                if not answer.exception() and answer.result().offset >= 0:
                    found[place.topic, place.partition] = answer.result().offset
        return found

    def _await(self, answers: Iterable[Future[Any]]) -> None:
        """Wait for the answers, but not for the timeout once it is clear that none can come."""
        waiting = set(answers)
        deadline = time.monotonic() + 2 * self.spec.timeout
        while waiting := wait(waiting, _GLANCE).not_done:
            self._admin.poll(0)
            if any(error.code() == KafkaError._ALL_BROKERS_DOWN for error in self._errors):
                raise KafkaException(self._errors[-1])
            if time.monotonic() > deadline:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    def _explained(self, error: Any) -> RemoteError:
        """The client's request only times out. Why it could not connect is reported apart."""
        causes = [each for each in self._errors if each.code() != KafkaError._ALL_BROKERS_DOWN]
        cause = causes[-1] if causes else error
        refused = isinstance(cause, KafkaError) and cause.code() == KafkaError._AUTHENTICATION
        return self.failure(_words(cause), WRONG_LOGIN if refused else "")

    def _connect(self) -> Any:
        user, password = self.spec.login()
        settings: dict[str, Any] = {
            "bootstrap.servers": self.spec.url.hosts,
            "client.id": "queuewatch",
        }
        if user:
            settings |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN"}
            settings |= {"sasl.username": user, "sasl.password": password}
        settings |= {key: value.reveal() for key, value in self.spec.settings.items()}
        return AdminClient({**settings, "error_cb": self._errors.append, "logger": _SILENT})


def _words(error: Any) -> str:
    error = error.args[0] if isinstance(error, KafkaException) else error
    words = str(error.str() if isinstance(error, KafkaError) else error)
    # Without its timings, an error that repeats is logged only once.
    return re.sub(r" \(after \d+ms.*", "", words)
