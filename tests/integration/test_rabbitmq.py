"""A real RabbitMQ, whose statistics are made to refresh quickly."""

import time
from contextlib import ExitStack
from urllib.parse import quote

import pika
import pytest

from queuewatch.stream.daemon.net.remote import RemoteError
from tests.daemons import until
from tests.integration.brokers import PASSWORD, RABBITMQ, manage, rabbitmq_server
from tests.integration.traffic import RATE, Watcher, adapter, lengths, read, repeating

REFRESH = 1  # The least that the management plugin allows.

pytestmark = pytest.mark.filterwarnings("ignore:BlockingConnection is deprecated")


@pytest.fixture(scope="module")
def ports(installed, tmp_path_factory):
    installed(RABBITMQ, "epmd")
    with rabbitmq_server(tmp_path_factory.mktemp("rabbitmq"), REFRESH) as ports:
        yield ports


@pytest.fixture
def url(ports):
    return f"rabbitmq://127.0.0.1:{ports[1]}"


def connect(ports, host="/"):
    return pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1", ports[0], host))


def test_stopped_consumers_are_named_whether_they_leave_or_hang(ports, url):
    streams = "rabbitmq///left", "rabbitmq///hung"
    with connect(ports) as producer, connect(ports) as consumer, ExitStack() as consuming:
        sending, channels = producer.channel(), {}
        for queue in ("left", "hung"):
            sending.queue_declare(queue)
            channels[queue] = consumer.channel()
            channels[queue].basic_qos(prefetch_count=5)
            channels[queue].basic_consume(queue, lambda on, got, *_: on.basic_ack(got.delivery_tag))
        consuming.enter_context(repeating(lambda: consumer.process_data_events(0.05)))
        with (
            repeating(
                lambda: [sending.basic_publish("", queue, b"job") for queue in channels], RATE
            ),
            Watcher(f"{url}?refresh={REFRESH}", "--every", REFRESH) as daemon,
        ):
            daemon.wait_until_armed(*streams)
            stopping = time.time()
            consuming.close()
            channels["left"].close()
            stopped = time.time()
            for stream in streams:
                # The server's figures are up to a few refreshes old.
                daemon.expect_stopped_consumers(stream, stopping, stopped, slack=3 * REFRESH)


def test_a_monitoring_user_sees_every_queue_of_its_virtual_hosts_across_pages(ports):
    port = ports[1]
    manage(port, "PUT", "users/queuewatch", {"password": PASSWORD, "tags": "monitoring"})
    for host in ("shop", "café"):
        manage(port, "PUT", f"vhosts/{quote(host)}")
        nothing = dict.fromkeys(("configure", "write", "read"), "^$")
        manage(port, "PUT", f"permissions/{quote(host)}/queuewatch", nothing)
    with connect(ports, "shop") as shop, connect(ports, "café") as cafe:
        many, channel = shop.channel(), cafe.channel()
        for number in range(520):
            many.queue_declare(f"q{number}", exclusive=True)
        channel.queue_declare("a/b")
        channel.queue_declare("quorum", durable=True, arguments={"x-queue-type": "quorum"})
        channel.queue_declare("log", durable=True, arguments={"x-queue-type": "stream"})
        sent = pika.BasicProperties(timestamp=int(time.time()) - 100)
        for queue in ("a/b", "a/b", "a/b", "quorum", "log"):
            channel.basic_publish("", queue, b"job", sent)
        reader = adapter(f"rabbitmq://queuewatch:{quote(PASSWORD, safe='')}@127.0.0.1:{port}")
        expected = {"café/a/b": 3, "café/quorum": 1} | {f"shop/q{n}": 0 for n in range(520)}
        until(lambda: expected.items() <= lengths(reader).items())
        until(lambda: read(reader)["café/a/b"].arrived == 3)
        found = read(reader)
    assert "café/log" not in found
    assert found["café/a/b"].consumers == 0
    assert 100 <= found["café/a/b"].age < 220


def test_a_wrong_password_and_a_wrong_port_are_named(ports):
    with pytest.raises(RemoteError, match="password is refused") as refused:
        read(adapter(f"rabbitmq://guest:hunter2@127.0.0.1:{ports[1]}"))
    assert "hunter2" not in str(refused.value)
    with pytest.raises(RemoteError, match="port of the management plugin"):
        read(adapter(f"rabbitmq://127.0.0.1:{ports[0]}"))
