"""A daemon with its HTTP server in this process, and made-up events for it to announce."""

import asyncio
import http.client
import itertools
import json
from typing import Any, NamedTuple

from queuewatch.stream.daemon.setup.plan import Url, Webhook
from queuewatch.stream.events import Event
from queuewatch.web.server import serve
from tests.daemons import PATIENCE, Inside, until

START = 1_700_000_000.0
_numbers = itertools.count()


def event(kind, stream="q", severity=None, *, time=START, **fields):
    """An event of the one incident that each stream has, unless another is named."""
    if kind in ("alarm", "recovered", "settled"):
        fields = {"incident": f"of-{stream}", "severity": severity, **fields}
    fields = {"summary": "S.", **fields}
    return Event(type=kind, id=f"e{next(_numbers)}", stream=stream, time=time, **fields)


def hook(server, name="hook", **details):
    return Webhook(url=Url(server.url), name=name, **details)


def heard(server):
    """The id of each event that a webhook has accepted, grouped or not."""
    return [one["id"] for post in server.accepted for one in post.get("events", [post])]


class Reply(NamedTuple):
    status: int
    body: Any


class Served(Inside):
    """`Inside`, and serving HTTP."""

    def __init__(self, *, token=None, **plan):
        super().__init__(**plan)
        self._token = token

    def __enter__(self):
        super().__enter__()
        daemon = self.daemon
        details = {"desk": daemon.desk, "public_url": lambda: daemon.plan.public_url}
        self._server = serve(self.view, "127.0.0.1", 0, self._token, **details)
        _, self.port = self._await(self._server.__aenter__())
        return self

    def __exit__(self, *_):
        self._await(self._server.__aexit__(None, None, None))
        super().__exit__()

    def announce(self, *events):
        """Raise them in one turn, and wait until the outboxes have them."""
        dispatcher = self.daemon._dispatcher
        self.call(lambda: [dispatcher.announce(one, True) for one in events])
        until(lambda: self.call(lambda: not dispatcher._held))
        return [one.id for one in events]

    def settle(self):
        """Wait until all that is due has been delivered."""
        dispatcher = self.daemon._dispatcher
        self.call(dispatcher.tell_withheld)
        until(lambda: self.call(lambda: not dispatcher.busy))

    def ask(self, path, method="GET", body=None, **headers):
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        headers = {"Content_Type": "application/json", **headers}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            named = {name.replace("_", "-"): text for name, text in headers.items() if text}
            connection.request(method, f"/api/{path}", data, named)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        return Reply(response.status, json.loads(text) if response.status == 200 else text)

    def answer(self, incident, verdict):
        return self.ask(f"incidents/{incident}", "POST", {"verdict": verdict})

    def silence(self, match, duration="1h", **more):
        return self.ask("silences", "POST", {"match": match, "for": duration, **more})

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)
