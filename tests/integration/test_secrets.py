"""No broker's password is shown, whatever its client or its server says."""

import os
from base64 import b64encode
from urllib.parse import quote

from tests.daemons import Server, free_port, get, until
from tests.integration.brokers import AWS, PASSWORD
from tests.integration.traffic import Watcher

QUOTED = quote(PASSWORD, safe="")


def test_no_password_reaches_the_log_the_page_or_the_state(tmp_path):
    def echo(request):
        said = f"{PASSWORD} {QUOTED} {request.headers['Authorization']}"
        return 403, f"<Error><Code>No</Code><Message>{said}</Message></Error>".encode()

    with Server(echo) as server:
        login, closed = f"watcher:{QUOTED}@", f"127.0.0.1:{free_port()}"
        urls = (
            f"kafka://{login}{closed}",
            f"rabbitmq://{login}{server.url.removeprefix('http://')}?refresh=100ms",
            f"redis://{login}{closed}",
            f"postgres://{login}{closed}/shop?query=SELECT",
            f"sqs://{login}eu-west-1?endpoint={server.url}",
        )
        flags = "--every", "100ms", "--log-level", "debug", "--state", tmp_path
        with Watcher(*urls, *flags, env=os.environ | AWS) as daemon:
            kinds = {url.partition(":")[0] for url in urls}
            until(lambda: {event["stream"] for event in daemon.events("stale")} == kinds)
            paths = "/", "/metrics", "/api/streams", "/api/events", "/api/incidents"
            pages = [get(daemon.http + path) for path in paths]
    shown = str([pages, daemon.log, [file.read_bytes() for file in tmp_path.iterdir()]])
    assert "403" in shown
    for secret in (PASSWORD, QUOTED, b64encode(f"watcher:{PASSWORD}".encode()).decode()):
        assert secret not in shown
