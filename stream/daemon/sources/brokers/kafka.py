"""Kafka, through the admin client, which joins no group and commits nothing."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator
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
from queuewatch.stream.daemon.sources.brokers.contract import (
    WRONG_LOGIN,
    Adapter,
    Reading,
    batches,
    explain,
)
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

Topics = dict[str, dict[int, bool]]  # Whether each partition of each topic has a leader.


class KafkaAdapter(Adapter[Kafka]):
    advice = "A group shows once it has committed, and to a user who may describe it and its topic."

    def __init__(self, spec: Kafka, known: Collection[str] = ()) -> None:
        super().__init__(spec)
        self._admin: Any = None
        self._errors: list[Any] = []
        own = {"error_cb": self._errors.append, "logger": _SILENT}
        self._settings = client_settings(spec) | own
        with_token = self._settings.get("sasl.mechanism") == "OAUTHBEARER"
        self._refusal = "the token is refused, or none was issued" if with_token else WRONG_LOGIN
        self._heads = Heads(self._settings, min(spec.timeout, 3 * _BRIEF))
        self._lags: dict[str, dict[str, Lag]] = {}  # By group and queue.
        for queue in known:
            self._lags.setdefault(self._parts_of(queue)[0], {})[queue] = Lag(queue)
        self._read_topics: set[str] = set()
        self._retentions: dict[str, float | None] = {}
        self._retentions_asked = -math.inf
        self._configs: dict[Any, Future[Any]] = {}  # Topics' settings that are on their way.

    def read(self, now: float) -> list[Reading]:
        try:
            return self._read(now)
        except KafkaException as error:
            if self._admin is not None:
                self._admin.poll(0)
            failure = self._explained(error.args[0])
            self.close()
            raise failure from None

    def close(self) -> None:
        self._admin, self._configs, self._retentions_asked = None, {}, -math.inf
        self._heads.close()

    def _read(self, now: float) -> list[Reading]:
        self._errors.clear()
        if self._admin is None:
            if sign := self._settings.get("oauth_cb"):
                sign("")  # The client would swallow its error, and time out.
            self._admin = AdminClient(self._settings)
            self._reach()
        self._admin.poll(0)  # Hands over the errors that the client has since got past.
        self._errors.clear()
        # Event Hubs stops listing a group that has stopped, and still gives its offsets.
        watched = [group for group, lags in self._lags.items() if lags]
        groups = list(self.spec.groups) or sorted({*self._list_groups(), *watched})
        topics = self._list_topics()
        # Starts come before commits, and ends after them, so that no step between is a loss or a
        # negative lag.
        starts = self._offsets(_places(self._read_topics, topics), OffsetSpec.earliest())
        commits, problems = self._commits(groups, topics)
        members = self._members(list(commits))
        self._lags = {group: self._lags.get(group, {}) for group in groups}
        read = {group: self._topics_of(group, commits[group]) & topics.keys() for group in members}
        new = set().union(*read.values()) - self._read_topics
        self._read_topics = set().union(*read.values())
        starts |= self._offsets(_places(new, topics), OffsetSpec.earliest())
        ends = self._offsets(_places(self._read_topics, topics), OffsetSpec.latest())
        offsets = {
            group: {
                at: Offsets(
                    commits[group].get(at), ends.get(at), at in (holders or ()), starts.get(at, 0)
                )
                for at in ((topic, number) for topic in read[group] for number in topics[topic])
            }
            for group, holders in members.items()
        }
        self._add_open_transactions(offsets.values())
        self._add_heads(offsets.values())
        self._ask_retentions(now)
        readings = [
            Reading(queue, problem=problem)
            for group, problem in problems.items()
            for queue in self._lags[group] or [f"{group}/"]
        ]
        for group, holders in members.items():
            before, self._lags[group] = self._lags[group], {}
            for topic in sorted(read[group]):
                seen = {number: offsets[group][topic, number] for number in sorted(topics[topic])}
                readings += self._read_topic(group, topic, seen, holders, before, now)
        return readings

    def _read_topic(
        self,
        group: str,
        topic: str,
        offsets: dict[int, Offsets],
        holders: dict[Place, str] | None,
        before: dict[str, Lag],
        now: float,
    ) -> Iterator[Reading]:
        name, lags, readings = f"{group}/{topic}", [], []
        apart = {f"{name}/{number}": {number: each} for number, each in offsets.items()}
        expired = all(each.committed is None for each in offsets.values())
        for queue, part in (apart if self.spec.partitions else {name: offsets}).items():
            if expired and queue not in self.troubled:
                continue
            lag = self._lags[group][queue] = before.get(queue) or Lag(queue)
            if expired and not lag.partitions:
                yield Reading(queue, problem="its offsets are gone: if it is retired, answer so")
                continue
            held = {holders.get((topic, number)) for number in part} - {None} if holders else ()
            consumers = None if holders is None else len(held)
            reading = lag.read(part, consumers, now, self._retentions.get(topic))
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

    def _topics_of(self, group: str, commits: dict[Place, int]) -> set[str]:
        """The offsets of a group that has stopped expire in time, and its trouble does not."""
        troubled = (queue for queue in self._lags[group] if queue in self.troubled)
        return {topic for topic, _ in commits} | {self._parts_of(queue)[1] for queue in troubled}

    def _add_open_transactions(self, groups: Collection[dict[Place, Offsets]]) -> None:
        """Ends stop before an open transaction, but a group that has passed one can read it all."""
        past = [
            (offsets, place)
            for offsets in groups
            for place, each in offsets.items()
            if each.end is not None and (each.committed or 0) > each.end
        ]
        ends = self._offsets({at for _, at in past}, OffsetSpec.latest(), "READ_UNCOMMITTED")
        for offsets, place in past:
            offsets[place] = offsets[place]._replace(end=ends.get(place))

    def _add_heads(self, groups: Collection[dict[Place, Offsets]]) -> None:
        behind = [
            (offsets, (place, position), each.end)
            for offsets in (groups if self.spec.peek else ())
            for place, each in offsets.items()
            if each.committed is not None and each.end is not None
            if (position := max(each.committed, each.start)) < each.end
        ]
        heads = self._heads.look({at: end for _, at, end in behind})
        for offsets, (place, position), _ in behind:
            offsets[place] = offsets[place]._replace(head=heads[place, position])

    def _ask_retentions(self, now: float) -> None:
        """A topic whose settings we may not describe, or that is only compacted, has None."""
        again = abs(now - self._retentions_asked) > _RETENTION_KEPT
        due = self._read_topics if again else self._read_topics - self._retentions.keys()
        self._retentions_asked = now if again else self._retentions_asked
        self._retentions = {topic: self._retentions.get(topic) for topic in self._read_topics}
        for batch in batches(sorted(due), _BATCH):
            topics = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in batch]
            self._configs |= self._admin.describe_configs(topics, request_timeout=self.spec.timeout)
        # A server that lacks this request may never answer, and no poll is to wait for that.
        wait(self._configs.values(), _BRIEF if due else 0)
        for topic in [topic for topic, answer in self._configs.items() if answer.done()]:
            if not (answer := self._configs.pop(topic)).exception():
                config = {key: entry.value for key, entry in answer.result().items()}
                limit = int(config.get("retention.ms") or 0) / 1_000
                deletes = limit > 0 and "delete" in (config.get("cleanup.policy") or "")
                self._retentions[topic.name] = limit if deletes else None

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
                    problems[group] = explain(words_of(error), self.spec)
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

    def _offsets(
        self, places: Iterable[Place], which: Any, isolation: str = "READ_COMMITTED"
    ) -> dict[Place, int]:
        found = {}
        for batch in batches(sorted(places), _BATCH):
            asked = self._admin.list_offsets(
                {TopicPartition(*place): which for place in batch},
                isolation_level=IsolationLevel[isolation],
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
        return self.failure(words_of(cause), self._refusal if refused else "")


def _places(names: Collection[str], topics: Topics) -> list[Place]:
    """The partitions of these topics that have a leader."""
    return [(name, number) for name in names for number, led in topics.get(name, {}).items() if led]
