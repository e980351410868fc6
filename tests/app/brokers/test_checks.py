"""The manual's adapter, installed as another package's, and adapters that break the contract."""

import json
import re
import socket
import sys
import threading

import pytest

from queuewatch.brokers import Reading, RemoteError, checks
from queuewatch.config import Flags, load_plan
from queuewatch.detectors.errors import InputError
from tests.daemons import Inside, Server, until
from tests.integration.traffic import MANUAL


@pytest.fixture
def nsq(tmp_path, monkeypatch):
    """A stand-in for the broker. `nsq.module` is the package."""
    [code] = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    (tmp_path / "my_nsq.py").write_text(code)
    (about := tmp_path / "my_nsq-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: my-nsq\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[queuewatch.brokers]\nnsq = my_nsq:NsqAdapter\nbroken = my_nsq:Gone\nodd = my_nsq:Nsq\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    channel = {"channel_name": "c", "depth": 0, "in_flight_count": 0, "message_count": 0}
    stats = {"topics": [{"topic_name": "t", "channels": [channel]}]}

    def add(count):
        channel["depth"] += count
        channel["message_count"] += count

    with Server(lambda request: (200, json.dumps(stats).encode())) as server:
        server.add, server.port = add, int(server.url.rpartition(":")[2])
        server.module = __import__("my_nsq")
        yield server
    del sys.modules["my_nsq"]


def check(nsq):
    checks.check_adapter("nsq://{address}?timeout=1s", nsq.port, "t/c", nsq.add)


def test_the_manuals_adapter_keeps_the_contract(nsq):
    check(nsq)


def test_another_packages_broker_is_watched_from_its_table(nsq, tmp_path):
    nsq.add(4)
    table = f'[[nsq]]\nurl = "nsq://127.0.0.1:{nsq.port}"\ntopic = "t"'
    (tmp_path / "q.toml").write_text(table)
    with Inside(pulls=load_plan(tmp_path / "q.toml", Flags(every=0.02)).pulls) as daemon:
        until(lambda: (status := daemon.status("nsq/t/c")) and status.last_value == 4)
    assert "topic=t" in nsq.requests[0].path
    (tmp_path / "q.toml").write_text(table + "\nevery = 0")
    with pytest.raises(InputError, match=re.escape("nsq[0].every: must be between")):
        load_plan(tmp_path / "q.toml", Flags())


@pytest.mark.parametrize(
    ("scheme", "problem"),
    [("broken", "is broken: module 'my_nsq' has no"), ("odd", "not an Adapter"), ("x", "nsq://")],
)
def test_an_entry_point_that_is_no_adapter_is_named(nsq, scheme, problem):
    with pytest.raises(InputError, match=problem):
        load_plan(None, Flags(brokers=(f"{scheme}://host",)))


@pytest.mark.parametrize(
    ("flaw", "rule"),
    [
        ("negative", "not negative"),
        ("completing", "completed went from 1 to 8"),
        ("pretending", "must raise RemoteError"),
        ("connection", "leave no connection"),
        ("thread", "leave no thread"),
    ],
)
def test_an_adapter_with_a_flaw_fails(nsq, monkeypatch, flaw, rule):
    sound, sockets, ending = nsq.module.NsqAdapter.read, [], threading.Event()

    def read(self, now):
        if flaw == "thread":
            threading.Thread(target=ending.wait).start()
        if flaw == "connection":
            sockets.append(socket.create_connection(self.spec.url.hosts.split(":")))
        try:
            [reading] = sound(self, now)
        except RemoteError:
            if flaw != "pretending":
                raise
            return [Reading("t/c", 0)]
        changes = {"negative": {"age": -1}, "completing": {"completed": reading.length}}
        return [reading._replace(**changes.get(flaw, {}))]

    def wait(condition, said, patiently=checks._wait):
        if said.startswith("close()") and rule in said:
            monkeypatch.setattr(checks, "_PATIENCE", 0.1)
        patiently(condition, said)

    monkeypatch.setattr(nsq.module.NsqAdapter, "read", read)
    monkeypatch.setattr(checks, "_wait", wait)
    try:
        with pytest.raises(AssertionError, match=rule):
            check(nsq)
    finally:
        ending.set()
        for each in sockets:
            each.close()
