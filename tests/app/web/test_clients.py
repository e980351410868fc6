import http.client
import select
import socket
import time
from contextlib import ExitStack, closing, suppress

import pytest

from queuewatch.web import clients
from tests.daemons import PATIENCE, until

HALF_A_BODY = (
    b"POST /api/silences HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Type: application/json\r\nContent-Length: 99\r\n\r\n{"
)


def connect(get, sent):
    connection = socket.create_connection(("127.0.0.1", get.port), timeout=PATIENCE)
    connection.sendall(sent)
    return connection


def is_closed(connection):
    with suppress(ConnectionError):
        while select.select([connection], [], [], 0)[0]:
            if not connection.recv(2**16):
                return True
        return False
    return True


@pytest.mark.parametrize(
    "sent", [b"", b"GET / HT", HALF_A_BODY, b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"]
)
def test_a_half_sent_or_idle_connection_is_closed_quietly(get, sent, monkeypatch, caplog):
    monkeypatch.setattr(clients, "IDLE", 0.1)
    with connect(get, sent) as connection:
        until(lambda: is_closed(connection))
    monkeypatch.undo()
    assert get("/healthz").status == 200
    assert not caplog.text


def test_dripping_a_header_does_not_put_the_deadline_off(get, monkeypatch):
    monkeypatch.setattr(clients, "IDLE", 0.2)
    with connect(get, b"GET / HTTP/1.1\r\nA: ") as connection, pytest.raises(ConnectionError):
        for _ in range(2_000):
            connection.sendall(b"a")
            time.sleep(0.02)


def test_the_idlest_connections_give_way_and_one_in_use_does_not(start, monkeypatch, caplog):
    monkeypatch.setattr(clients, "MOST_CONNECTIONS", 16)
    get = start()
    with ExitStack() as opened:
        busy = opened.enter_context(closing(http.client.HTTPConnection("127.0.0.1", get.port)))
        held = []
        for number in range(60):
            held.append(opened.enter_context(connect(get, [b"GET /", HALF_A_BODY][number % 2])))
            busy.request("GET", "/healthz")
            assert busy.getresponse().read() == b"ok\n"
        until(lambda: sum(map(is_closed, held)) == 60 - 15)
        assert not any(map(is_closed, held[-10:]))
        assert get("/healthz").status == 200
    assert not caplog.text
