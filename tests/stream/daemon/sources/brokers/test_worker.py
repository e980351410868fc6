"""No broker, however it fails, makes threads pile up or costs the other queues their poll."""

import asyncio
import json
import threading
from collections import Counter
from contextlib import closing

import pytest

from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import BrokerUrl, Redis
from queuewatch.stream.daemon.sources.brokers import worker
from queuewatch.stream.daemon.sources.brokers.contract import Adapter, Reading
from tests.daemons import Server, until
from tests.integration.brokers import AWS
from tests.integration.traffic import adapter


def test_an_adapter_that_ignores_its_timeout_is_left_behind_only_so_often(monkeypatch):
    awake, made, closed = threading.Event(), [], []

    class Deaf(Adapter):
        def read(self, now):
            made.append(self)
            awake.wait()
            return [Reading("q", 1)]

        def close(self):
            closed.append(self)

    def poll():
        try:
            return asyncio.run(polling.read(0))
        except RemoteError as error:
            return str(error)

    monkeypatch.setattr(worker, "adapter_for", Deaf)
    polling = worker.Worker(Redis(url=BrokerUrl("redis://unused"), timeout=0.005))
    until(lambda: "still hang" in poll() and len(made) == 3)
    assert all("still hang" in poll() for _ in range(10))
    awake.set()
    until(lambda: set(made[:3]) <= set(closed))
    until(lambda: poll() == [Reading("q", 1)])
    polling.close()


@pytest.mark.parametrize(
    "answer", [None, [Reading("q", "5")], [Reading(7, 5)], [Reading("q", 5, role="dead")], [{}]]
)
def test_an_adapter_that_gives_nonsense_fails_its_poll_and_not_the_daemon(monkeypatch, answer):
    odd = type("Odd", (Adapter,), {"read": lambda *_: answer})
    monkeypatch.setattr(worker, "adapter_for", odd)
    polling = worker.Worker(Redis(url=BrokerUrl("redis://unused")))
    with closing(polling), pytest.raises(RemoteError, match="answer could not be used"):
        asyncio.run(polling.read(0))


@pytest.fixture
def sqs(monkeypatch):
    """A stand-in with 6 queues. `faults` has what goes wrong at the next requests of each."""
    for name, value in AWS.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)

    def answer(request):
        if not (queue := request.document.get("QueueUrl")):
            return 200, json.dumps({"QueueUrls": [f"q{n}" for n in range(6)]}).encode()
        fault = next(server.faults.get(queue, iter(())), None)
        if fault == "drop":
            raise ConnectionError
        if fault == "throttle":
            return 400, b'{"__type": "com.amazonaws.sqs#RequestThrottled", "message": "slow down"}'
        counts = {"ApproximateNumberOfMessages": "5", "ApproximateNumberOfMessagesNotVisible": "0"}
        return 200, json.dumps({"Attributes": counts}).encode()

    with Server(answer) as server:
        server.faults, server.reader = {}, adapter(f"sqs://eu-west-1?endpoint={server.url}")
        yield server
        server.reader.close()


def test_sqs_is_asked_again_and_one_queue_that_fails_keeps_the_others(sqs):
    faults = {"q1": ["drop"], "q2": 2 * ["throttle"], "q3": 9 * ["drop"], "q4": 9 * ["throttle"]}
    sqs.faults = {queue: iter(each) for queue, each in faults.items()}
    readings = sqs.reader.read(0)
    assert Counter(each.length for each in readings) == {5: 4, None: 2}
    assert [each.queue for each in readings if each.length is None] == ["q3", "q4"]


def test_sqs_counts_that_stand_mean_no_consumers_only_after_they_can_have_lagged(sqs):
    consumers = [sqs.reader.read(now)[0].consumers for now in (0, 30, 90, 120, 150)]
    assert consumers == [None, None, None, None, 0]
