"""What a poll of 10,000 queues costs: `python -m benchmarks.broker_polls [--quick] [BROKER...]`.

Each broker is a real one on loopback, as in the integration tests. A full run of all of them
rewrites the table in docs/sources.md.
"""

import json
import os
import statistics
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

import boto3
import pika
import psycopg
import redis
from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from benchmarks.tables import markdown, show
from tests.daemons import free_port, get, metric, until
from tests.integration import brokers
from tests.integration.traffic import Watcher, adapter

POLLS = 3
# Queues that are asked about one at a time, to estimate the time for all.
SAMPLE = 200
# The stand-in for SQS is slow.
MOST_ON_MOTO = 1_000


@contextmanager
def celery_queues(folder, count):
    """Each of these yields a URL, and a function that asks for one queue's length alone."""
    port = free_port()
    with brokers.redis_server(folder, port), redis.Redis("127.0.0.1", port) as client:
        with client.pipeline(transaction=False) as filling:
            for number in range(count):
                filling.sadd(f"_kombu.binding.q{number}", f"q{number}\x06\x16\x06\x16q{number}")
                if number % 10 == 0:
                    filling.lpush(f"q{number}", json.dumps({"body": 1_000 * "x"}))
            filling.execute()
        priorities = "", "\x06\x163", "\x06\x166", "\x06\x169"
        yield f"redis://127.0.0.1:{port}", lambda n: [client.llen(f"q{n}{p}") for p in priorities]


@contextmanager
def rabbitmq_queues(folder, count):
    with brokers.rabbitmq_server(folder, refresh=5) as (amqp, port):
        settings = pika.ConnectionParameters("127.0.0.1", amqp, heartbeat=0)
        with pika.BlockingConnection(settings) as connection:
            channel = connection.channel()
            for number in range(count):
                channel.queue_declare(f"q{number}")
        yield (
            f"rabbitmq://127.0.0.1:{port}",
            lambda n: brokers.manage(port, "GET", f"queues/%2F/q{n}"),
        )


@contextmanager
def kafka_partitions(folder, count):
    """Topics of 100 partitions, each with a group of its own, and a stream for each partition."""
    with brokers.kafka_server(folder) as (port, *_):
        address = {"bootstrap.servers": f"127.0.0.1:{port}"}
        admin = AdminClient(address)
        for name in (f"t{number}" for number in range(count // 100)):
            admin.create_topics([NewTopic(name, 100)])[name].result()
            until(lambda name=name: admin.list_topics(name).topics[name].partitions)
            with closing(Consumer({**address, "group.id": name})) as consumer:
                places = [TopicPartition(name, number, 0) for number in range(100)]
                consumer.commit(offsets=places, asynchronous=False)

        def ask(number):
            name = f"t{number // 100}"
            place = TopicPartition(name, number % 100)
            asked = [ConsumerGroupTopicPartitions(name, [place])]
            admin.list_consumer_group_offsets(asked)[name].result()
            admin.list_offsets({place: OffsetSpec.latest()})[place].result()

        yield f"kafka://127.0.0.1:{port}?partitions", ask


@contextmanager
def postgres_rows(_, count):
    """A table of ten jobs for each queue."""
    with brokers.postgres_server() as port:
        url = f"postgres://owner:{quote(brokers.PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
        with psycopg.connect(url, autocommit=True) as database:
            rows = f"SELECT 'q' || n % {count} AS queue FROM generate_series(1, {10 * count}) n"
            database.execute(f"CREATE TABLE jobs AS {rows}; CREATE INDEX ON jobs (queue); ANALYZE")
            query = quote("SELECT queue, count(*) FROM jobs GROUP BY queue")
            one = "SELECT count(*) FROM jobs WHERE queue = %s"
            yield f"{url}?query={query}", lambda n: database.execute(one, [f"q{n}"]).fetchone()


@contextmanager
def sqs_queues(folder, count):
    os.environ.update(brokers.AWS)
    with brokers.moto_server(folder) as endpoint:
        sqs = boto3.client("sqs", region_name="eu-west-1", endpoint_url=endpoint)
        urls = [sqs.create_queue(QueueName=f"q{number}")["QueueUrl"] for number in range(count)]
        yield (
            f"sqs://eu-west-1?endpoint={endpoint}",
            lambda n: sqs.get_queue_attributes(QueueUrl=urls[n], AttributeNames=["All"]),
        )


BROKERS = {
    "kafka": ("Kafka, by partition", kafka_partitions),
    "rabbitmq": ("RabbitMQ", rabbitmq_queues),
    "redis": ("Redis, Celery's queues", celery_queues),
    "postgres": ("PostgreSQL", postgres_rows),
    "sqs": (f"SQS, on moto, only {MOST_ON_MOTO:,}", sqs_queues),
}


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def measure(url, ask_one, count):
    with closing(adapter(url)) as reader:
        until(lambda: sum(each.length is not None for each in reader.read(time.time())) == count)
        poll = statistics.median(seconds(reader.read, time.time()) for _ in range(POLLS))
    singly = count * statistics.mean(seconds(ask_one, number) for number in range(SAMPLE))
    # The page is served by the loop that detects, so its delays are those of every other stream.
    with Watcher(url, "--every", "5s") as daemon:
        until(lambda: metric(daemon, "queuewatch_samples_total") >= count)
        delays = []
        while metric(daemon, "queuewatch_samples_total") < (1 + POLLS) * count:
            for _ in range(500):
                delays.append(seconds(get, f"{daemon.http}/healthz"))
                time.sleep(0.005)
    return f"{poll:.2f} s", f"{singly / poll:.1f} times as long", f"{1_000 * max(delays):.0f} ms"


def main(arguments):
    count = 1_000 if "--quick" in arguments else 10_000
    rows = []
    for name in [word for word in arguments if word != "--quick"] or BROKERS:
        title, prepared = BROKERS[name]
        queues = min(count, MOST_ON_MOTO) if name == "sqs" else count
        with TemporaryDirectory() as folder, prepared(Path(folder), queues) as (url, ask_one):
            rows.append([title, *measure(url, ask_one, queues)])
        print(*rows[-1], sep=", ", file=sys.stderr)
    header = (
        f"{count:,} queues",
        "A poll",
        "Lengths one at a time take",
        "Longest pause of detection",
    )
    show({"polls": markdown(header, rows)}, "sources.md", write=not arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
