"""Redis, with real Celery and RQ. Sidekiq's and BullMQ's keys are written as they write them."""

import json
import signal
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest
import redis
import rq

from examples.redis_queue.servers import running
from queuewatch.stream.daemon.net.remote import RemoteError
from tests.daemons import free_port, get, until
from tests.integration import jobs
from tests.integration.brokers import PASSWORD, certificate, redis_server
from tests.integration.traffic import MANUAL, RATE, Watcher, adapter, lengths, read, repeating

ROOT = Path(__file__).parents[2]


@pytest.fixture
def port(installed):
    installed("redis-server")
    return free_port()


@pytest.fixture
def url(port):
    return f"redis://127.0.0.1:{port}"


@pytest.fixture
def client(port, tmp_path):
    with redis_server(tmp_path, port), redis.Redis("127.0.0.1", port) as client:
        yield client


@contextmanager
def worker(folder, url, *command):
    settings = f"JOBS_BROKER={url}", f"PYTHONPATH={ROOT}", "C_FORCE_ROOT=1"
    with running(folder, "env", *settings, sys.executable, "-m", *command) as process:
        try:
            yield process
        finally:
            process.kill()


def test_stopped_consumers_of_a_stream_and_of_celery_and_rq_are_named(client, url, tmp_path):
    client.xgroup_create("orders", "packers", mkstream=True)
    celery, reports = jobs.application(url), rq.Queue("reports", connection=client)

    def produce():
        client.xadd("orders", {"order": 1})
        celery.send_task("work")
        reports.enqueue(jobs.work, result_ttl=0)

    def consume():
        for _, entries in client.xreadgroup("packers", "one", {"orders": ">"}, block=50):
            client.xack("orders", "packers", *(entry for entry, _ in entries))

    celery_flags = "-A tests.integration.jobs:celery worker --pool solo --without-mingle"
    rq_flags = f"worker reports --url {url} --worker-class rq.SimpleWorker --quiet"
    streams = "redis/orders/packers", "redis/emails", "redis/rq:queue:reports"
    with ExitStack() as consumers:
        consumers.enter_context(repeating(consume))
        consumers.enter_context(worker(tmp_path / "celery", url, "celery", *celery_flags.split()))
        consumers.enter_context(worker(tmp_path / "rq", url, "rq.cli", *rq_flags.split()))
        produce()
        until(lambda: client.llen("emails") == client.llen("rq:queue:reports") == 0)
        with repeating(produce, RATE / 2), Watcher(url, "--every", "100ms") as daemon:
            assert all(stream in daemon.logged("Found 3 queues")["message"] for stream in streams)
            daemon.wait_until_armed(*streams)
            stopping = time.time()
            consumers.close()
            stopped = time.time()
            for stream in streams:
                daemon.expect_stopped_consumers(stream, stopping, stopped)


def test_a_groups_length_is_its_unread_and_pending_entries_whatever_redis_says(client, url):
    ids = [client.xadd("s", {"n": n}) for n in range(30)]
    client.xgroup_create("s", "usual", "0")
    client.xgroup_create("s", "late", "$")
    client.xgroup_create("s", "asleep", "0")
    client.xreadgroup("usual", "one", {"s": ">"}, count=20)
    client.xack("s", "usual", *ids[:15])
    time.sleep(0.3)
    client.xadd("s", {"n": 30})
    reader = adapter(url)
    found = read(reader)
    assert lengths(reader) == {"s/usual": 16, "s/late": 1, "s/asleep": 31}
    assert found["s/usual"].arrived == 31
    assert found["s/usual"].age - found["s/late"].age >= 0.3
    client.xdel("s", ids[25])
    assert lengths(reader) == {"s/usual": 15, "s/late": 1, "s/asleep": 30}
    client.xtrim("s", maxlen=12, approximate=False)
    assert lengths(reader) == {"s/usual": 15, "s/late": 1, "s/asleep": 12}
    client.xgroup_destroy("s", "late")
    assert set(lengths(reader)) == {"s/usual", "s/asleep"}
    client.delete("s")
    assert lengths(reader) == {}


def test_a_lag_that_redis_cannot_tell_is_estimated_when_it_is_long(client, url):
    with client.pipeline() as adding:
        for number in range(1, 10_001):
            adding.xadd("s", {"n": 1}, id=f"{10 * number}-0")
        adding.execute()
    client.xgroup_create("s", "g", "10000-0")
    assert client.xinfo_groups("s")[0]["lag"] is None
    reading = read(adapter(url))["s/g"]
    assert reading.length == pytest.approx(9_000, rel=0.01)
    assert reading.age is None  # Such ids are not times.


def test_each_frameworks_queue_is_found_with_its_length_and_age(client, url):
    celery, now = jobs.application(url), time.time()
    for priority in (0, 3, 9, 9):
        celery.send_task("work", priority=priority)
    rq.Queue("reports", connection=client).enqueue(jobs.work)
    client.sadd("queues", "mailers", "eight", "empty")
    client.lpush("queue:mailers", *(json.dumps({"enqueued_at": now - age}) for age in (50, 20)))
    client.lpush("queue:eight", json.dumps({"enqueued_at": round(1000 * (now - 70))}))
    client.set("{app}:video:id", 9)
    client.hset("{app}:video:meta", "version", "bullmq:5")
    client.lpush("{app}:video:wait", "5", "6")
    client.zadd("{app}:video:prioritized", {"7": 1})
    client.zadd("{app}:video:delayed", {"8": 1})
    client.hset(
        "{app}:video:5", mapping={"timestamp": round(1000 * (now - 90)), "opts": '{"delay":60000}'}
    )
    client.xadd("{app}:video:events", {"event": "added"})
    client.set("user:7:id", "not a counter")
    client.rpush("recent-searches", "a")

    reader = adapter(url)
    found = read(reader)
    assert {queue: (each.length, round(each.age, -1)) for queue, each in found.items()} == {
        "emails": (4, 0),
        "rq:queue:reports": (1, 0),
        "queue:mailers": (2, 50),
        "queue:eight": (1, 70),
        "queue:empty": (0, 0),
        "{app}:video:wait": (3, 30),
    }
    assert found["{app}:video:wait"].arrived == 8
    assert "recent-searches" in reader.advice


def test_a_list_that_empties_has_length_zero_even_after_a_restart(client, url):
    client.rpush("jobs:a", 1, 2)
    client.set("jobs:not-a-list", 1)
    reader = adapter(f"{url}?lists=jobs:*&lists=dead")
    assert lengths(reader) == {"jobs:a": 2, "dead": 0}
    client.delete("jobs:a")
    assert lengths(reader) == {"jobs:a": 0, "dead": 0}
    assert lengths(adapter(f"{url}?lists=jobs:*", known=["jobs:a", "other"])) == {"jobs:a": 0}


def test_a_large_database_is_scanned_a_part_at_a_time(client, url):
    reader = adapter(f"{url}?lists=jobs:*")
    assert lengths(reader) == {}
    client.mset({f"cache:{number}": 1 for number in range(100_000)})
    for number in range(50):
        client.rpush(f"jobs:{number}", 1)
    counts = [len(lengths(reader)) for _ in range(6)]
    assert 0 < counts[0] < 25
    assert counts[-1] == 50


def test_the_documented_permissions_suffice_and_nothing_is_written(client, port):
    [rule] = [line for line in MANUAL.splitlines() if "ACL SETUSER" in line]
    words = [f">{PASSWORD}" if word[0] == ">" else word for word in rule.split("`")[1].split()]
    client.execute_command(*words, "-keys")
    with redis.Redis("127.0.0.1", port, db=3) as third:
        third.xgroup_create("s", "g", mkstream=True)
        third.xadd("s", {"n": 1})
        third.xreadgroup("g", "one", {"s": ">"})
        third.lpush("celery", "task")
        rq.Queue("reports", connection=third).enqueue(jobs.work)
    changes = client.info()["rdb_changes_since_last_save"]
    reader = adapter(f"redis://queuewatch:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/3")
    assert lengths(reader) == lengths(reader) == {"s/g": 1, "celery": 1, "rq:queue:reports": 1}
    assert client.info()["rdb_changes_since_last_save"] == changes

    client.execute_command("ACL", "SETUSER", "queuewatch", "resetkeys", "~celery*")
    found = read(reader)
    assert found["celery"].length == 1
    assert found["rq:queue:reports"].length is None
    assert "+@read" in found["rq:queue:reports"].problem
    with pytest.raises(RemoteError, match="password is refused"):
        read(adapter(f"redis://queuewatch:wrong@127.0.0.1:{port}"))


def test_tls_needs_a_certificate_that_is_trusted(port, tmp_path):
    pem, guarded = certificate(tmp_path), free_port()
    tls = f"--tls-port {guarded} --tls-cert-file {pem} --tls-key-file {pem} --tls-auth-clients no"
    url = f"rediss://127.0.0.1:{guarded}?lists=jobs"
    with redis_server(tmp_path, port, *tls.split()):
        assert lengths(adapter(f"{url}&ssl_ca_certs={pem}")) == {"jobs": 0}
        with pytest.raises(RemoteError, match="certificate verify failed"):
            read(adapter(url))


def test_a_broker_that_hangs_or_restarts_gives_one_notice_each_time(port, url, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    names = [f"jobs:{number}" for number in range(5)]
    flags = (
        f"{url}?timeout=500ms&{'&'.join(f'lists={name}' for name in names)}",
        *("--password-file", tmp_path / "password", "--every", "50ms", "--stale-after", "300ms"),
    )
    with Watcher(*flags, "--log-level", "debug") as daemon:
        assert "refused" in daemon.logged("The source fails")["message"]
        until(lambda: daemon.events("stale"))
        with redis_server(tmp_path, port, "--requirepass", PASSWORD) as server:
            daemon.wait_until_armed(*(f"redis/{name}" for name in names))
            server.send_signal(signal.SIGSTOP)
            try:
                until(lambda: set(daemon.states().values()) == {"stale"})
                until(lambda: len(daemon.events("stale")) == 2)
            finally:
                server.send_signal(signal.SIGCONT)
            until(lambda: len(daemon.events("resumed")) == 2)
        until(lambda: len(daemon.events("stale")) == 3)
        with redis_server(tmp_path, port, "--requirepass", PASSWORD):
            until(lambda: len(daemon.events("resumed")) == 3)
            events = [record["event"] for record in daemon.log if "event" in record]
            shown = [
                get(daemon.http + path) for path in ("/metrics", "/api/streams", "/api/events")
            ]
    assert [(each["type"], each["stream"]) for each in events] == 3 * [
        ("stale", "redis"),
        ("resumed", "redis"),
    ]
    assert PASSWORD not in str([shown, daemon.log])
