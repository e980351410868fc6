import asyncio
import http.client
import json
import threading
from dataclasses import dataclass

import pytest

from queuewatch import Engine, Settings
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.web.server import serve


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self):
        return json.loads(self.text, parse_constant=pytest.fail)


@dataclass
class Client:
    port: int

    def __call__(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())
        finally:
            connection.close()


@pytest.fixture
def view():
    return DaemonView(engine=Engine(Settings(interval=1)), not_ready=None)


@pytest.fixture
def start(view):
    """Serve `view` on loopback from another thread, and return a client."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    servers = []

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)

    def start(token=None):
        servers.append(serve(view, "127.0.0.1", 0, token))
        _, port = run(servers[-1].__aenter__())
        return Client(port)

    yield start
    for server in servers:
        run(server.__aexit__(None, None, None))
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def get(start):
    return start()
