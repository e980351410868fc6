"""Three consumer groups in a row on Apache Kafka, of which the middle one is killed.

A link shows only after many minutes of traffic. So the test moves the jobs in rounds, reads the
broker through its adapter after each, and tells the daemon that a round took half a minute.
"""

from contextlib import ExitStack, closing

import numpy as np
import pytest
from confluent_kafka import Consumer, Producer, admin

from queuewatch import Settings
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, until
from tests.integration.brokers import KAFKA_JARS, kafka_server
from tests.integration.traffic import adapter, read
from tests.on_call import START, Served
from tests.pagerduty import PagerDuty

# Each group reads the topic of its own name. It has the topic that it writes to, and the most jobs
# that it does in a round.
GROUPS = {
    "orders": ("enrich", 400),
    "enrich": ("bill", 900),
    "bill": (None, 150),
    "mail": (None, 900),
}
KILL, RESTART, END = 135, 165, 185


@pytest.fixture
def address(installed, tmp_path):
    if not any(KAFKA_JARS.glob("kafka_*.jar")):
        pytest.skip("Kafka's jars are not in build/kafka: `make test-integration` asks Maven")
    installed("java")
    with kafka_server(tmp_path) as (port, *_):
        client = admin.AdminClient({"bootstrap.servers": f"127.0.0.1:{port}"})
        for made in client.create_topics([admin.NewTopic(it, 2) for it in GROUPS]).values():
            made.result()
        yield f"127.0.0.1:{port}"


def rounds(address):
    """Yields after each. The consumer of `mail`, which is no part of the pipeline, dies too."""
    settings, rng = {"bootstrap.servers": address}, np.random.default_rng(0)
    producer, waiting = Producer(settings | {"linger.ms": 0}), dict.fromkeys(GROUPS, 0)
    settings |= {"auto.offset.reset": "earliest", "enable.auto.commit": False}

    def join(group):
        consumer = Consumer(settings | {"group.id": group, "fetch.wait.max.ms": 10})
        consumer.subscribe([group])
        return members.enter_context(closing(consumer))

    def produce(topic, jobs):
        for _ in range(jobs):
            producer.produce(topic, b"job")
        assert producer.flush(PATIENCE) == 0
        waiting[topic] += jobs

    with ExitStack() as members:
        consumers = {group: join(group) for group in GROUPS}
        for number in range(END):
            if number == KILL:
                consumers.pop("enrich").close()
                consumers.pop("mail").close()
            elif number == RESTART:
                consumers["enrich"] = join("enrich")
            produce("orders", rng.poisson(100))
            produce("mail", rng.poisson(100))
            for group, consumer in consumers.items():
                onward, capacity = GROUPS[group]
                in_hand = rng.binomial(waiting[group], 0.03)
                if (jobs := min(waiting[group] - in_hand, capacity)) > 0:
                    assert len(consumer.consume(jobs, PATIENCE)) == jobs
                    consumer.commit(asynchronous=False)
                    waiting[group] -= jobs
                    if onward:
                        produce(onward, jobs)
            yield number


def test_the_middle_stage_is_one_page_and_an_unrelated_queue_another(address):
    reader, rules = adapter(f"kafka://{address}"), Rules(Settings(stale_after=3_600))
    with (
        PagerDuty() as pager,
        Served(rules=rules, receivers=(pager.table(),)) as daemon,
        Sender(daemon.listen, wait=PATIENCE) as sender,
    ):
        sent = 0
        for number in rounds(address):
            for name, reading in read(reader).items():
                figures = START + 30 * number, reading.length, reading.arrived, reading.completed
                time, length, arrived, completed = np.array(figures, float)[:, None]
                sender.send(name, time, length, arrived=arrived, completed=completed)
                sent += 1
        until(lambda: daemon.view.samples == sent)
    alarms = [one for one in daemon.view.events if one.type == "alarm"]
    alarms = [one for one in alarms if one.time >= START + 30 * KILL]
    assert {(one.stream, one.direction, one.because) for one in alarms} == {
        ("enrich/enrich", "up", None),
        ("bill/bill", "down", "enrich/enrich"),
        ("bill/bill", "up", "enrich/enrich"),
        ("mail/mail", "up", None),
    }
    assert sorted(page.triggers[0]["source"] for page in pager.pages) == [
        "enrich/enrich",
        "mail/mail",
    ]
