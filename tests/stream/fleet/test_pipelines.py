"""Whole pipelines through the engine: recorded on Kafka, and simulated."""

import json

import numpy as np
from click.testing import CliRunner

from queuewatch import Settings
from queuewatch.cli.replay import command
from queuewatch.recorded.replay import in_order, replay
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, Inside, until
from tests.pipelines import START, chain, traffic

STOP, RESTART, END = 7_200, 9_000, 12_600


def test_a_daemon_and_a_replay_name_the_same_culprit():
    rng, faults = np.random.default_rng(0), [("enrich", STOP, RESTART, 0), ("mail", STOP, END, 0)]
    feeds = chain(["orders", "enrich", "bill"], traffic(rng, END), faults, every=30)
    feeds += chain(["mail"], traffic(rng, END), faults, every=30)
    rules = Rules(Settings(stale_after=3_600))
    replayed = [one for one in in_order(replay(feeds, rules)) if one.type == "alarm"]
    with Inside(rules=rules) as daemon, Sender(daemon.listen, wait=PATIENCE) as sender:
        for at in range(len(feeds[0].times)):
            for feed in feeds:
                flows = {role: count[at : at + 1] for role, count in feed.flows.items()}
                sender.send(feed.name, feed.times[at : at + 1], feed.values[at : at + 1], **flows)
        until(lambda: daemon.view.samples == sum(len(feed.times) for feed in feeds))
    live = [one for one in daemon.view.events if one.type == "alarm"]
    assert {one.id: one.because for one in live} == {one.id: one.because for one in replayed}
    blamed = {(one.stream, one.because) for one in live if one.time >= START + STOP}
    assert blamed == {("enrich", None), ("bill", "enrich"), ("mail", None)}


def test_on_recordings_of_kafka_each_last_stage_blames_its_own_middle_one(real_data):
    """The three pipelines share a broker, and their middle stages fail in the same minutes."""
    names = "middle-stage-killed", "poison-message", "slow-dependency"
    files = [str(real_data / "pipelines" / f"{name}.csv") for name in names]
    lines = CliRunner().invoke(command, [*files, "--json"]).stdout.splitlines()
    alarms = [one for one in map(json.loads, lines) if one["type"] == "alarm"]
    blamed = {(one["stream"], one.get("because")) for one in alarms}
    culprits = {(f"kafka/{it}.enrich/{it}.orders", None) for it in "abc"}
    victims = [(f"kafka/{it}.bill/{it}.enriched", f"kafka/{it}.enrich/{it}.orders") for it in "abc"]
    assert {*culprits, victims[0]} <= blamed <= {*culprits, *victims}
