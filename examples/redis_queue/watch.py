"""The whole way: a Redis list -> Prometheus -> queuewatch -> Alertmanager, in about a minute.

Workers take orders from a list. Once queuewatch has learned the queue, they slow down, and the
alert that follows is printed as Alertmanager shows it. Everything runs on loopback.

Needs `redis-server`, `prometheus` and `prometheus-alertmanager`, and `pip install redis`.
"""

import json
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import servers
from redis import Redis

CONFIG = """
[http]
address = {page}

[defaults]
learn = "30s"  # Short, like the scrape interval, only so that the example is.

[[prometheus]]
url = "{prometheus}"
query = "redis_list_length"
stream = "redis/{{list}}"
backfill = "1h"
delay = "2s"

[[alertmanager]]
url = "{alertmanager}"
labels = {{ team = "shop" }}
"""


def start(stack, folder):
    """Start every part, and return Redis and the URLs of queuewatch and Alertmanager."""
    port = stack.enter_context(servers.redis(folder / "redis"))
    redis = stack.enter_context(Redis("127.0.0.1", port))
    redis.set("seconds_per_job", 0.045)
    exporter, shop = servers.free_port(), Path(__file__).resolve().with_name("shop.py")
    stack.enter_context(servers.running(folder / "shop", sys.executable, shop, port, exporter))

    job = {"job_name": "shop", "static_configs": [{"targets": [f"127.0.0.1:{exporter}"]}]}
    scraping = {"global": {"scrape_interval": "100ms"}, "scrape_configs": [job]}
    prometheus = stack.enter_context(servers.prometheus(folder / "prometheus", scraping))
    alertmanager = stack.enter_context(servers.alertmanager(folder / "alertmanager"))

    page, config = servers.free_port(), folder / "queuewatch.toml"
    config.write_text(CONFIG.format(page=page, prometheus=prometheus, alertmanager=alertmanager))
    daemon = sys.executable, "-m", "queuewatch", "run", "--config", config
    stack.enter_context(servers.running(folder / "queuewatch", *daemon))
    return redis, f"http://127.0.0.1:{page}", alertmanager


def main():
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        redis, page, alertmanager = start(stack, Path(folder))
        print(f"Learning the queue. Watch it at {page}/", flush=True)

        def calm():
            streams = json.loads(servers.fetch(f"{page}/api/streams"))
            return streams and streams[0]["state"] == "ok"

        servers.wait_for("the queue to be learned", calm)
        redis.set("seconds_per_job", 0.09)
        slowed = time.time()
        print("The workers now take twice as long.", flush=True)

        def news():
            changes = (a for a in servers.alerts(alertmanager) if "direction" in a["labels"])
            return [alert for alert in changes if float(alert["annotations"]["time"]) > slowed]

        alert = servers.wait_for("the alert", news)[0]
        delay = float(alert["annotations"]["time"]) - slowed
        print(f"Alertmanager shows a change that was found after {delay:.1f}s:")
        print(json.dumps(alert["labels"]))
        print(alert["annotations"]["summary"])


if __name__ == "__main__":
    main()
