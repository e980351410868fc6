"""One rate of false alarms, shared by all streams."""

import json

import pytest
from click.testing import CliRunner

from queuewatch import Engine, Settings
from queuewatch.cli.replay import command as replay
from queuewatch.config import load_rules
from queuewatch.stream.durations import DAY
from tests.daemons import Inside, feed, until

FILE = """
[fleet]
false_alarm_every = "1d"
[defaults]
false_alarm_every = "1h"
stale_after = "1h"
[[streams]]
match = "own"
false_alarm_every = "2h"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "q.toml").write_text(FILE)
    return tmp_path / "q.toml"


@pytest.mark.parametrize("streams", [1, 7, 99, 101, 1_000, 199_001])
def test_the_shares_never_add_up_to_more_than_the_budget(file, streams):
    rules = load_rules(file, {}).shared_by(streams)
    assert 0.9 < streams * DAY / rules("q").false_alarm_every <= 1
    assert rules("own").false_alarm_every == 7_200


def test_the_shares_follow_a_daemons_streams_through_a_restart(file):
    def share():
        return daemon.view.settings("a").false_alarm_every / DAY

    times, values = feed()
    plan = {"rules": load_rules(file, {}), "state": file.parent / "state"}
    with Inside(**plan) as daemon:
        for name in "abc":
            daemon.play(name, times[:9], values[:9])
        assert share() == 3
    with Inside(**plan) as daemon:
        assert share() == 3
        daemon.call(daemon.daemon._intake.remove, "c")
        daemon.play("a", times[9:12], values[9:12])
        until(lambda: share() == 2)


def test_a_replay_shares_it_among_the_streams_of_its_files(file):
    def ids(seconds):
        engine = Engine(Settings(false_alarm_every=seconds, stale_after=3_600))
        return [one.id for one in engine.feed("q0", *feed()) + engine.finish("q0")]

    rows = [f"q0,{time},{value}\n" for time, value in zip(*feed(), strict=True)]
    rows += [f"q{n},{1_700_000_000 + at},0\n" for n in range(1, 90) for at in range(2)]
    (table := file.with_name("fleet.csv")).write_text("queue,time,length\n" + "".join(rows))
    lines = CliRunner().invoke(replay, [str(table), "--config", str(file), "--json"]).stdout
    assert [json.loads(line)["id"] for line in lines.splitlines()] == ids(90 * DAY) != ids(DAY)
