"""The settings in docs/sources.md for kafka_exporter and RabbitMQ, through a real Prometheus."""

import re
from itertools import count

import numpy as np
import pika
import pytest

from examples.redis_queue import servers
from queuewatch.config import Flags, load_plan
from tests.daemons import Inside, Server, free_port, until
from tests.flows import Witness
from tests.integration.brokers import RABBITMQ, rabbitmq_server
from tests.integration.traffic import table_in_the_manual

pytestmark = pytest.mark.filterwarnings("ignore:BlockingConnection is deprecated")


@pytest.fixture
def from_the_manual(tmp_path):
    """The table that has all of `words`, pointed at `url` and hurried."""

    def pulls(url, *words):
        table = table_in_the_manual(*words)
        hurry = 'every = "200ms"' if "[[scrape]]" in table else 'delay = "1s"'
        (tmp_path / "q.toml").write_text(re.sub(r"http://[\d.:]+", url, table) + hurry)
        return load_plan(tmp_path / "q.toml", Flags()).pulls

    return pulls


def scraping(folder, port, path):
    job = {
        "job_name": "j",
        "metrics_path": path,
        "static_configs": [{"targets": [f"127.0.0.1:{port}"]}],
    }
    return servers.prometheus(
        folder, {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    )


def kafka_exporters_page(turn):
    """With kafka_exporter's names and labels: two groups on one topic of two partitions."""
    ends = 100 + 10 * turn, 200 + 20 * turn
    lines = [f'kafka_topic_partition_current_offset{{partition="0",topic="idle"}} {turn}']
    for partition, end in enumerate(ends):
        lines.append(
            f'kafka_topic_partition_current_offset{{partition="{partition}",topic="orders"}} {end}'
        )
    for group, members, lag in (("billing", 2, 3), ("stopped", 0, 15 * turn)):
        labels = f'consumergroup="{group}",topic="orders"'
        lines += [f'kafka_consumergroup_lag{{{labels},partition="{n}"}} {lag / 2}' for n in "01"]
        lines.append(f"kafka_consumergroup_lag_sum{{{labels}}} {lag}")
        lines.append(f"kafka_consumergroup_current_offset_sum{{{labels}}} {sum(ends) - lag}")
        lines.append(f'kafka_consumergroup_members{{consumergroup="{group}"}} {members}')
    return "\n".join([*lines, ""]).encode()


def test_kafka_exporters_metrics_give_lag_counters_and_members(
    installed, from_the_manual, tmp_path, monkeypatch
):
    installed("prometheus")
    witness, turns = Witness(monkeypatch), count()
    with (
        Server(lambda _: (200, kafka_exporters_page(next(turns)))) as exporter,
        scraping(tmp_path, exporter.url.rpartition(":")[2], "/metrics") as prometheus,
    ):
        for url, table in ((prometheus, "[[prometheus]]"), (exporter.url, "[[scrape]]")):
            with Inside(pulls=from_the_manual(url, table, "kafka_consumergroup")) as daemon:
                until(lambda: daemon.view.samples >= 8)
            engine = daemon.view.engine
            assert set(engine.rows) == {"kafka/billing/orders", "kafka/stopped/orders"}
            for group, members in (("billing", 2), ("stopped", 0)):
                _, lag, arrived, completed, _, _, consumers, *_ = witness.table(
                    engine, f"kafka/{group}/orders"
                ).T
                assert (arrived - completed == lag).all()
                assert (np.diff(arrived) >= 30).all()
                assert (consumers == members).all()


def test_rabbitmqs_metrics_give_length_acknowledgements_and_consumers(
    installed, from_the_manual, tmp_path, monkeypatch
):
    installed("prometheus", RABBITMQ)
    witness, port = Witness(monkeypatch), free_port()

    def last_is(length, completed, consumers):
        connection.process_data_events(0.1)
        fed = daemon.call(witness.table, daemon.view.engine, "rabbitmq///orders")
        return len(fed) and np.array_equal(
            fed[-1, [1, 3, 6]], [length, completed, consumers], equal_nan=True
        )

    with (
        rabbitmq_server(tmp_path / "rabbitmq", 1, metrics=port) as (amqp, _),
        scraping(tmp_path / "prometheus", port, "/metrics/per-object") as url,
        pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1", amqp)) as connection,
        Inside(pulls=from_the_manual(url, "rabbitmq_queue_messages")) as daemon,
    ):
        producer, *workers = (connection.channel() for _ in range(3))
        producer.queue_declare("orders")
        for worker in workers:
            worker.basic_consume("orders", lambda it, job, *_: it.basic_ack(job.delivery_tag))
        for _ in range(30):
            producer.basic_publish("", "orders", b"job")
        until(lambda: last_is(0, 30, 2))
        for worker in workers:
            worker.close()
        for _ in range(12):
            producer.basic_publish("", "orders", b"job")
        until(lambda: last_is(12, np.nan, 0))
