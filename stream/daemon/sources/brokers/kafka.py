"""Kafka, through the admin client, which joins no group and commits nothing."""

import logging
import math
from collections.abc import Collection, Iterator
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import (
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import Kafka
from queuewatch.stream.daemon.sources.brokers.contract import WRONG_LOGIN, Adapter, Reading, batches
from queuewatch.stream.daemon.sources.brokers.kafka_heads import Heads, Place
from queuewatch.stream.daemon.sources.brokers.kafka_lag import Lag, Offsets, name_stuck
from queuewatch.stream.daemon.sources.brokers.kafka_login import client_settings, words_of
from queuewatch.stream.durations import MINUTE

# Partitions, or groups, that are asked about at once. The client's time grows as its square.
_BATCH = 500
# Seconds for which topics' retention times are taken not to change.
_RETENTION_KEPT = 5 * MINUTE
# Seconds for which a poll waits for what it can do without.
_BRIEF = 1.0
# Seconds between looks at the client's errors, while it connects.
_GLANCE = 0.05
# Seconds for the client to try a host's other addresses: `localhost` often refuses on IPv6.
_SECOND_TRY = 2.0
# The client's own lines would bypass our log's format, and may quote its settings.
_SILENT = logging.Logger("librdkafka", logging.CRITICAL + 1)
_STABLE, _ALL = IsolationLevel.READ_COMMITTED, IsolationLevel.READ_UNCOMMITTED

Holders = dict[Place, str] | None  # The member that holds each partition, if a group can say.
Topics = dict[str, dict[int, bool]]  # Whether each partition of each topic has a leader.


class KafkaAdapter(Adapter[Kafka]):
    advice = "A group shows once it has committed, and to a user who may describe it and its topic."

    def __init__(self, spec: Kafka, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._admin: Any = None
        self._errors: list[Any] = []
        own: dict[str, Any] = {"error_cb": self._errors.append, "logger": _SILENT}
        self._settings = client_settings(spec) | own
        with_token = self._settings.get("sasl.mechanism") == "OAUTHBEARER"
        self._refusal = "the token is refused, or none was issued" if with_token else WRONG_LOGIN
        self._heads = Heads(self._settings, min(spec.timeout, 3 * _BRIEF))
        self._limit = {"request_timeout": spec.timeout}
        self._lags = {queue: Lag(queue) for queue in known}
        self._read_topics: set[str] = set()
        self._configs: dict[str, Future[Any]] = {}  # Topics' settings, asked for at this time:
        self._configs_asked = -math.inf
        self._retentions: dict[str, float] = {}

    def read(self, now: float) -> list[Reading]:
        try:
            return self._read(now)
        except KafkaException as error:
            if self._admin is not None:
                self._admin.poll(0)
            self.close()
            # The client's request only times out. Why it could not connect is reported apart.
            causes = [each for each in self._errors if each.code() != KafkaError._ALL_BROKERS_DOWN]
            cause = causes[-1] if causes else error.args[0]
            refused = isinstance(cause, KafkaError) and cause.code() == KafkaError._AUTHENTICATION
            raise self.failure(words_of(cause), self._refusal if refused else "") from None

    def close(self) -> None:
        self._admin, self._configs = None, {}
        self._heads.close()

    def _read(self, now: float) -> list[Reading]:
        if self._admin is None:
            self._errors.clear()
            if sign := self._settings.get("oauth_cb"):
                sign("")  # The client would swallow its error, and time out.
            self._admin = AdminClient(self._settings)
            self._listing()
        self._admin.poll(0)  # Hands over the errors that the client has since got past.
        self._errors.clear()
        watched = {queue: self._parts_of(queue) for queue in self._lags}
        # Event Hubs stops listing a group that has stopped, and still gives its offsets.
        old = {group for group, _ in watched.values()}
        groups, topics = self.spec.groups or self._list_groups() | old, self._list_topics()
        # Starts come before commits, and ends after them, so that no step between is a loss or a
        # negative lag.
        starts = self._offsets(_places(self._read_topics, topics), OffsetSpec.earliest())
        commits, problems = self._commits(sorted(groups), topics)
        members = self._members(list(commits))
        pairs = {(group, topic) for group in commits for topic, _ in commits[group]}
        # The offsets of a group that has stopped expire in time, and its trouble does not.
        pairs |= {pair for queue, pair in watched.items() if queue in self.troubled}
        pairs = {(group, topic) for group, topic in pairs if group in commits and topic in topics}
        before, self._read_topics = self._read_topics, {topic for _, topic in pairs}
        starts |= self._offsets(_places(self._read_topics - before, topics), OffsetSpec.earliest())
        ends = self._offsets(_places(self._read_topics, topics), OffsetSpec.latest())
        # Ends stop before an open transaction, but a group that has passed one can read it all.
        committed = {pair for group in members for pair in commits[group].items()}
        passed = {(at, offset) for at, offset in committed if offset > ends.get(at, offset)}
        true_ends = self._offsets({at for at, _ in passed}, OffsetSpec.latest(), _ALL)
        positions = {(at, max(offset, starts.get(at, 0))) for at, offset in committed}
        behind = {(at, offset): ends[at] for at, offset in positions if offset < ends.get(at, 0)}
        heads = self._heads.look(behind) if self.spec.peek else {}
        self._ask_retentions(now)
        readings = [Reading(f"{it}/", problem=problems[it]) for it in problems.keys() - old]
        for queue, (group, topic) in watched.items():
            if group in problems:
                readings.append(Reading(queue, problem=problems[group]))
            elif (group, topic) not in pairs:
                del self._lags[queue]
        for group, topic in sorted(pairs):
            offsets, holders = {}, members[group]
            for at in ((topic, number) for number in sorted(topics[topic])):
                offset, start = commits[group].get(at), starts.get(at, 0)
                end = (true_ends if (at, offset) in passed else ends).get(at)
                head = None if offset is None else heads.get((at, max(offset, start)))
                offsets[at[1]] = Offsets(offset, end, at in (holders or ()), start, head)
            readings += self._read_topic(group, topic, offsets, holders, now)
        return readings

    def _read_topic(
        self, group: str, topic: str, offsets: dict[int, Offsets], holders: Holders, now: float
    ) -> Iterator[Reading]:
        name, lags, readings = f"{group}/{topic}", [], []
        apart = {f"{name}/{number}": {number: each} for number, each in offsets.items()}
        expired = all(each.committed is None for each in offsets.values())
        for queue, part in (apart if self.spec.partitions else {name: offsets}).items():
            if expired and queue not in self.troubled:
                continue
            lag = self._lags[queue] = self._lags.get(queue) or Lag(queue)
            if expired and not lag.partitions:
                yield Reading(queue, problem="its offsets are gone: if it is retired, answer so")
                continue
            held = {holders.get((topic, number)) for number in part} - {None} if holders else ()
            consumers = None if holders is None else len(held)
            reading = lag.read(part, consumers, now, self._retentions.get(topic, 0))
            lags.append(lag)
            # A partition that the group has never touched is a queue once something waits in it.
            touched = held or any(each.committed is not None for each in part.values())
            if touched or reading.length != 0:
                readings.append(reading)
        stuck = name_stuck(lags)
        yield from (each._replace(stuck=stuck.get(each.queue, "")) for each in readings)

    def _parts_of(self, queue: str) -> tuple[str, str]:
        """Its group and its topic. Only a group's name can have a slash in it."""
        name = queue.rpartition("/")[0] if self.spec.partitions else queue
        group, _, topic = name.rpartition("/")
        return group, topic

    def _ask_retentions(self, now: float) -> None:
        """A topic whose settings we may not describe, or that is only compacted, has 0."""
        if abs(now - self._configs_asked) > _RETENTION_KEPT:
            self._configs, self._configs_asked = {}, now
        for batch in batches(sorted(self._read_topics - self._configs.keys()), _BATCH):
            topics = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in batch]
            asked = self._admin.describe_configs(topics, **self._limit)
            self._configs |= {topic.name: answer for topic, answer in asked.items()}
            wait(asked.values(), _BRIEF)  # A server that lacks this request may never answer.
        for topic, answer in self._configs.items():
            if answer.done() and not answer.exception():
                self._retentions[topic] = _retention(answer.result())

    def _list_groups(self) -> set[str]:
        if (listed := self._listing()).errors:  # Some broker's groups are missing from the list.
            raise KafkaException(listed.errors[0])
        return {group.group_id for group in listed.valid}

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
                request = [ConsumerGroupTopicPartitions(group, places)]
                asked |= self._admin.list_consumer_group_offsets(request, **self._limit)
            for group, answer in self._awaited(asked).items():
                parts = [] if answer.exception() else answer.result().topic_partitions
                if error := answer.exception() or next((p.error for p in parts if p.error), None):
                    problems[group] = str(self.failure(words_of(error)))
                    continue
                found[group] = {(p.topic, p.partition): p.offset for p in parts if p.offset >= 0}
        return found, problems

    def _members(self, groups: list[str]) -> dict[str, Holders]:
        found: dict[str, Holders] = dict.fromkeys(groups)
        for batch in batches(groups, _BATCH):
            asked = self._admin.describe_consumer_groups(batch, **self._limit)
            for group, answer in self._awaited(asked).items():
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

    def _offsets(self, places: set[Place], which: Any, level: Any = _STABLE) -> dict[Place, int]:
        found = {}
        for batch in batches(sorted(places), _BATCH):
            request = {TopicPartition(*place): which for place in batch}
            asked = self._admin.list_offsets(request, isolation_level=level, **self._limit)
            for place, answer in self._awaited(asked).items():
                if not answer.exception() and answer.result().offset >= 0:
                    found[place.topic, place.partition] = answer.result().offset
        return found

    def _awaited(self, asked: dict[Any, Future[Any]]) -> dict[Any, Future[Any]]:
        if wait(asked.values(), 2 * self.spec.timeout).not_done:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return asked

    def _listing(self) -> Any:
        """The list of groups, without waiting for the timeout if the connection is refused."""
        answer, refusals = self._admin.list_consumer_groups(**self._limit), 0
        while wait([answer], _GLANCE).not_done:
            self._admin.poll(0)
            refusals += any(each.code() == KafkaError._ALL_BROKERS_DOWN for each in self._errors)
            if refusals * _GLANCE > _SECOND_TRY:
                raise KafkaException(self._errors[-1])
        return answer.result()


def _retention(config: dict[str, Any]) -> float:
    limit, policy = (it and it.value for it in map(config.get, ("retention.ms", "cleanup.policy")))
    return max(0, int(limit or 0)) / 1_000 if "delete" in (policy or "") else 0


def _places(names: Collection[str], topics: Topics) -> set[Place]:
    """The partitions of these topics that have a leader."""
    return {(name, number) for name in names for number, led in topics.get(name, {}).items() if led}
