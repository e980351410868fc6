"""SQS, with moto standing in for it."""

import time
from contextlib import ExitStack

import boto3
import pytest

from queuewatch.stream.daemon.net.remote import RemoteError
from tests.daemons import free_port
from tests.integration.brokers import AWS, moto_server
from tests.integration.traffic import RATE, Watcher, adapter, lengths, read, repeating


@pytest.fixture
def endpoint(tmp_path, monkeypatch):
    for name, value in AWS.items():
        monkeypatch.setenv(name, value)
    with moto_server(tmp_path) as endpoint:
        yield endpoint


@pytest.fixture
def sqs(endpoint):
    return boto3.Session().client("sqs", region_name="eu-west-1", endpoint_url=endpoint)


def test_stopped_consumers_are_named(endpoint, sqs):
    queue = sqs.create_queue(QueueName="orders")

    def consume():
        taken = sqs.receive_message(QueueUrl=queue["QueueUrl"], MaxNumberOfMessages=10)
        for message in taken.get("Messages", ()):
            sqs.delete_message(QueueUrl=queue["QueueUrl"], ReceiptHandle=message["ReceiptHandle"])

    with (
        ExitStack() as consuming,
        repeating(
            lambda: sqs.send_message(QueueUrl=queue["QueueUrl"], MessageBody="job"), RATE / 8
        ),
    ):
        consuming.enter_context(repeating(consume, RATE / 2, seed=1))
        with Watcher(f"sqs://eu-west-1?endpoint={endpoint}", "--every", "200ms") as daemon:
            daemon.wait_until_armed("sqs/orders")
            stopping = time.time()
            consuming.close()
            assert daemon.alarm("sqs/orders", stopping, "consumers_stopped")["length"] > 0


def test_queues_are_found_by_prefix_and_count_what_is_in_flight(endpoint, sqs):
    urls = {name: sqs.create_queue(QueueName=name)["QueueUrl"] for name in ("eu-a", "eu-b", "us")}
    for delay in (0, 0, 0, 900):
        sqs.send_message(QueueUrl=urls["eu-a"], MessageBody="job", DelaySeconds=delay)
    sqs.receive_message(QueueUrl=urls["eu-a"], VisibilityTimeout=900)
    reader = adapter(f"sqs://eu-west-1?endpoint={endpoint}&prefix=eu-")
    assert lengths(reader) == {"eu-a": 3, "eu-b": 0}
    sqs.delete_queue(QueueUrl=urls["eu-b"])
    assert lengths(reader) == {"eu-a": 3}
    with pytest.raises(RemoteError, match="Could not connect"):
        read(adapter(f"sqs://eu-west-1?endpoint=http://127.0.0.1:{free_port()}"))
