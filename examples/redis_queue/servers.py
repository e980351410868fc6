"""Redis, Prometheus and Alertmanager on free loopback ports, for the length of a `with` block."""

import json
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager, suppress

PATIENCE = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def fetch(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=PATIENCE) as answer:
        return answer.read()


def wait_for(what, condition):
    """The first true result of `condition`, which may fail while a server starts."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError):
            if result := condition():
                return result
        time.sleep(0.1)
    raise TimeoutError(f"gave up waiting for {what}")


@contextmanager
def running(folder, *command):
    """Run a command in `folder`, with its output in a file there."""
    folder.mkdir(parents=True, exist_ok=True)
    with (
        (folder / "output.log").open("a") as log,
        subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def redis(folder):
    """Yields its port."""
    port = free_port()
    with running(folder, "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""):
        wait_for("Redis", lambda: socket.create_connection(("127.0.0.1", port)).close() or True)
        yield port


@contextmanager
def prometheus(folder, config):
    """Yields its URL. Its data are in `folder`/data."""
    with _configured(folder, config, free_port(), "prometheus", "--storage.tsdb.path=data") as url:
        yield url


@contextmanager
def alertmanager(folder, port=None, config=None):
    """Yields its URL. It shows alerts, and without a `config` passes them to nobody."""
    program = shutil.which("prometheus-alertmanager") or "alertmanager"
    config = config or {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
    flags = "--storage.path=data", "--cluster.listen-address="
    with _configured(folder, config, port or free_port(), program, *flags) as url:
        yield url


def alerts(url):
    """What an Alertmanager shows as firing."""
    return json.loads(fetch(f"{url}/api/v2/alerts"))


@contextmanager
def _configured(folder, config, port, *command):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yml").write_text(json.dumps(config))  # JSON is YAML.
    address = f"127.0.0.1:{port}"
    with running(folder, *command, "--config.file=config.yml", f"--web.listen-address={address}"):
        wait_for(command[0], lambda: fetch(f"http://{address}/-/ready"))
        yield f"http://{address}"
