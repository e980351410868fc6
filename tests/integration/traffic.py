"""Producers and consumers at work, and a daemon that watches them."""

import random
import re
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from queuewatch.cli.daemon_api import DaemonApi
from queuewatch.config import Flags, load_plan
from queuewatch.process.child import Child
from queuewatch.stream.daemon.sources.brokers.worker import adapter_for
from tests.daemons import get, until

# Jobs a second.
RATE = 40
MANUAL = (Path(__file__).parents[2] / "docs/sources.md").read_text()


def table_in_the_manual(*words):
    """The one TOML example that has all these words."""
    tables = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    [table] = (table for table in tables if all(word in table for word in words))
    return table


def adapter(url, known=()):
    """The adapter that `queuewatch run URL` would use."""
    [spec] = load_plan(None, Flags(brokers=(url,))).pulls
    return adapter_for(spec, known)


def read(reader):
    """One poll's readings, by queue."""
    return {reading.queue: reading for reading in reader.read(time.time())}


def lengths(reader):
    return {queue: reading.length for queue, reading in read(reader).items()}


@contextmanager
def repeating(step, rate=None, seed=0):
    """Call `step` on a thread: at random at `rate` a second, or else without a pause."""
    stopping, failures, rng = threading.Event(), [], random.Random(seed)

    def work():
        due = time.monotonic()
        try:
            while not stopping.wait(max(0, due - time.monotonic())):
                step()
                due += rng.expovariate(rate) if rate else 0
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
    assert not failures


class Watcher(Child):
    """`queuewatch run`, with what the tests ask of it."""

    def events(self, kind, stream=None):
        events = [record["event"] for record in list(self.log) if "event" in record]
        return [
            each for each in events if each["type"] == kind and stream in (None, each["stream"])
        ]

    def states(self):
        return {each["name"]: each["state"] for each in get(f"{self.http}/api/streams")}

    def wait_until_armed(self, *streams):
        """At a poll a second, learning takes longer than one `until` waits."""
        until(lambda: any(each["progress"] > 0.5 for each in get(f"{self.http}/api/streams")))
        until(lambda: all(self.states().get(stream) == "ok" for stream in streams))

    def alarm(self, stream, since, cause=None):
        """The first alarm after the time `since` that has this cause."""

        def found():
            alarms = [each for each in self.events("alarm", stream) if each["time"] > since]
            return [each for each in alarms if cause in (None, each.get("cause"))]

        try:
            return until(found)[0]
        except AssertionError:
            pytest.fail(f"no alarm of {cause} on {stream}, but: {self.events('alarm')}")

    def wait_for_polls(self, stream, count):
        """Until the stream has had so many samples that were taken after this call."""
        times, called = set(), time.time()

        def enough():
            streams = get(f"{self.http}/api/streams")
            times.update(each["last_time"] for each in streams if each["name"] == stream)
            return sum((moment or 0) > called for moment in times) >= count

        until(enough)

    def retire(self, alarm):
        """Give the answer, and return the event that ends the incident."""
        incident = alarm["incident"]
        DaemonApi(self.http, None).ask(f"api/incidents/{incident}", "POST", {"verdict": "retired"})
        return until(lambda: [it for it in self.events("settled") if it["incident"] == incident])[0]

    def expect_stopped_consumers(self, stream, stopping, stopped, *, slack=0.5):
        """The consumers stopped between the two times, so the oldest job dates from then."""
        alarm = self.alarm(stream, stopping, "consumers_stopped")
        assert stopping - slack <= alarm["time"] - alarm["wait"] <= stopped + slack

    def expect_page(self, stream):
        """A stream this young pages at once only if its broker says that it has no consumers."""
        until(lambda: any(each["severity"] == "warning" for each in self.events("alarm", stream)))
