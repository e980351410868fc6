"""Kafka, through the admin client, which joins no group and commits nothing."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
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
# Seconds between looks at the client's errors, while it connects.
_GLANCE = 0.05
# Seconds for the client to try a host's other addresses: `localhost` often refuses on IPv6.
_SECOND_TRY = 2.0
# The client's own lines would bypass our log's format, and may quote its settings.
_SILENT = logging.Logger("librdkafka", logging.CRITICAL + 1)

Place = tuple[str, int]  # A topic and a partition.
Topics = dict[str, dict[int, bool]]  # Whether each partition of each topic has a leader.


class KafkaAdapter(Adapter[Kafka]):
    advice = "A group shows once it has committed, and to a user who may describe it and its topic."

    def __init__(self, spec: Kafka, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._admin: Any = None
        self._errors: list[Any] = []
        self._lags: dict[str, dict[str, Lag]] = {}  # By group and queue.

    def read(self, now: float) -> list[Reading]:
        try:
            return self._read(now)
        except KafkaException as error:
            if self._admin is not None:
                self._admin.poll(0)
            self.close()
            raise self._explained(error.args[0]) from None

    def close(self) -> None:
        self._admin = None

    def _read(self, now: float) -> list[Reading]:
        self._errors.clear()
        if self._admin is None:
            self._admin = self._connect()
            self._reach()
        self._admin.poll(0)  # Hands over the errors that the client has since got past.
        self._errors.clear()
        groups = list(self.spec.groups) or self._list_groups()
        topics = self._list_topics()
        # Commits are read before ends, so that no lag comes out negative.
        commits, problems = self._commits(groups, topics)
        members = self._members(list(commits))
        read = {topic for group in members for topic, _ in commits[group]} & topics.keys()
        ends = self._ends(
            (topic, number) for topic in read for number, led in topics[topic].items() if led
        )
        self._lags = {group: self._lags.get(group, {}) for group in groups}
        readings = [
            Reading(queue, problem=problem)
            for group, problem in problems.items()
            for queue in self._lags[group] or [f"{group}/"]
        ]
        for group, holders in members.items():
            parts = self._split(group, {topic for topic, _ in commits[group]} & read, topics)
            readings += self._read_group(group, parts, commits[group], ends, holders, now)
        return readings

    def _read_group(
        self,
        group: str,
        parts: dict[str, list[Place]],
        commits: dict[Place, int],
        ends: dict[Place, int],
        holders: dict[Place, str] | None,
        now: float,
    ) -> Iterator[Reading]:
        before, self._lags[group] = self._lags[group], {}
        for queue, places in parts.items():
            held = {place: holders[place] for place in places if holders and place in holders}
            if held or queue in before or any(place in commits for place in places):
                lag = self._lags[group][queue] = before.get(queue) or Lag(queue)
                offsets = {
                    at[1]: Offsets(commits.get(at), ends.get(at), at in held) for at in places
                }
                yield lag.read(offsets, None if holders is None else len(set(held.values())), now)

    def _split(self, group: str, read: set[str], topics: Topics) -> dict[str, list[Place]]:
        """The partitions of each queue that the group may have."""
        parts = defaultdict(list)
        for topic in sorted(read):
            for number in sorted(topics[topic]):
                suffix = f"/{number}" if self.spec.partitions else ""
                parts[f"{group}/{topic}{suffix}"].append((topic, number))
        return parts

    def _list_groups(self) -> list[str]:
        asked = self._admin.list_consumer_groups(request_timeout=self.spec.timeout)
        self._await([asked])
        if errors := asked.result().errors:  # Some broker's groups are missing from the list.
            raise KafkaException(errors[0])
        return sorted({group.group_id for group in asked.result().valid})

    def _list_topics(self) -> Topics:
        """Asking for all topics can never create one."""
        topics = self._admin.list_topics(timeout=self.spec.timeout).topics
        return {
            name: {number: each.leader >= 0 for number, each in topic.partitions.items()}
            for name, topic in topics.items()
            if name in self.spec.topics or not self.spec.topics
        }

    def _commits(
        self, groups: list[str], topics: Topics
    ) -> tuple[dict[str, dict[Place, int]], dict[str, str]]:
        """The offsets of each group that can be read, and for each other group the reason."""
        places = None
        if self.spec.topics:
            places = [TopicPartition(topic, number) for topic in topics for number in topics[topic]]
            if not places:
                raise RemoteError("none of `topics` exists, or the user may not describe them")
        found, problems = {}, {}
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
                    problems[group] = explain(_words(error), self.spec)
                else:
                    found[group] = {
                        (p.topic, p.partition): p.offset for p in parts if p.offset >= 0
                    }
        return found, problems

    def _members(self, groups: list[str]) -> dict[str, dict[Place, str] | None]:
        """Who holds each partition, or None for a group that cannot say."""
        found: dict[str, dict[Place, str] | None] = dict.fromkeys(groups)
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
        if wait(answers, 2 * self.spec.timeout).not_done:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    def _reach(self) -> None:
        """Make sure of a connection, without waiting for the timeout if it is refused."""
        answer, refusals = self._admin.list_consumer_groups(request_timeout=self.spec.timeout), 0
        while wait([answer], _GLANCE).not_done:
            self._admin.poll(0)
            refusals += any(each.code() == KafkaError._ALL_BROKERS_DOWN for each in self._errors)
            if refusals * _GLANCE > _SECOND_TRY:
                raise KafkaException(self._errors[-1])
        answer.result()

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
