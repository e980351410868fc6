import json

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.config import Flags, load_plan
from tests.daemons import Server, until
from tests.on_call import Served

START = 1_767_571_200.0
TIMES = START + 60.0 * np.arange(3_000)
# The consumers stop for an hour, in which the queue passes 25 after 3 minutes and 300 after 30.
STOPPED = np.random.default_rng(1).poisson(5, len(TIMES)).astype(float)
STOPPED[2_500:2_560] = 10 * np.arange(1, 61)
NAMES = "mail[0]", "orders"
NOW = """
[defaults]
stale_after = "1d"
[[webhook]]
name = "chat"
url = "{url}/secret"
[[webhook]]
name = "pager"
url = "{url}/pager"
min_severity = "critical"
match = ["orders"]
"""


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output or result.exception
    return result


class Folder:
    """A state folder whose daemon is running, and what its sinks have been sent."""

    def __init__(self, path, hook):
        self.path, self.state, self.hook = path, path / "state", hook
        self.now = NOW.format(url=hook.url)

    def file(self, text):
        (self.path / "new.toml").write_text(text, encoding="utf-8")
        return self.path / "new.toml"

    def run(self, text, *flags, status=0):
        options = "--state", self.state, "--config", self.file(text)
        return run("backtest", *options, *flags, status=status)

    def backtest(self, text, *flags):
        lines = self.run(text, "--json", *flags).stdout.splitlines()
        return {found["sink"]: found for found in map(json.loads, lines)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with Server() as hook:
        folder = Folder(tmp_path_factory.mktemp("backtest"), hook)
        plan = load_plan(folder.file(folder.now), Flags())
        with Served(state=folder.state, rules=plan.rules, receivers=plan.receivers) as daemon:
            for name in NAMES:
                daemon.play(name, TIMES, STOPPED)
            daemon.view.archive.flush()
            daemon.settle()
            folder.alarms = [event for event in daemon.view.events if event.type == "alarm"]
            yield folder


def test_the_file_in_force_changes_nothing_and_gives_the_daemons_own_pages(folder):
    found = folder.backtest(folder.now)
    assert [one[way] for one in found.values() for way in ("come", "go", "move")] == [[]] * 6
    levels = {(alarm.stream, alarm.incident, alarm.severity) for alarm in folder.alarms}
    assert found["chat"]["before"] == found["chat"]["after"] == len(levels)
    assert found["pager"]["before"] == 1


def test_a_page_goes_with_its_route_and_comes_to_a_new_sink(folder):
    new = folder.now.replace('match = ["orders"]', 'match = ["mail*"]')
    found = folder.backtest(f'{new}[[webhook]]\nname = "new"\nurl = "{folder.hook.url}/new"\n')
    [come], [go] = found["pager"]["come"], found["pager"]["go"]
    assert (come["stream"], go["stream"], go["severity"]) == (*NAMES, "critical")
    assert go["id"] in [alarm.id for alarm in folder.alarms]
    assert (found["new"]["before"], len(found["new"]["come"])) == (0, found["chat"]["after"])
    assert not any(request.path == "/new" for request in folder.hook.requests)


def test_a_page_moves_with_a_setting(folder):
    new = folder.now + '[[streams]]\nmatch = "orders"\nmax_length = 25\n'
    found = folder.backtest(new)["pager"]
    [moved] = found["move"]
    assert found["come"] == found["go"] == []
    assert moved["time"] == TIMES[2_502]
    assert moved["time"] - moved["moved_by"] in [alarm.time for alarm in folder.alarms]
    text = folder.run(new).stdout
    assert "pager: pages now 1, then 1; 0 come, 0 go, 1 move." in text
    assert "m earlier  critical  orders" in text


def test_flags_lie_over_the_new_file_and_a_name_is_its_own_pattern(folder):
    found = folder.backtest(folder.now, "--min-level", 1_000, "--match", "mail[0]")["chat"]
    assert {page["stream"] for page in found["go"]} == {"mail[0]"}
    assert (found["after"], len(found["go"])) == (0, found["before"])


def test_review_reads_the_same_folder_with_the_daemons_incidents(folder):
    def listed():
        lines = run("review", "--state", folder.state, "--json").stdout.splitlines()
        return {one["id"] for line in lines for one in json.loads(line)["incident_list"]}

    until(lambda: listed() == {alarm.incident for alarm in folder.alarms})


def test_a_replays_folder_is_backtested_and_left_as_it_was(tmp_path):
    state, csv, new = tmp_path / "state", tmp_path / "q.csv", tmp_path / "new.toml"
    np.savetxt(csv, np.c_[TIMES, STOPPED], "%d", ",", header="time,q", comments="")
    new.write_text("[defaults]\nmin_level = 1000\n", encoding="utf-8")
    run("replay", csv, "--state", state, "--min-level", 300)
    before = {file: file.read_bytes() for file in state.iterdir()}
    found = json.loads(run("backtest", "--state", state, "--config", new, "--json").stdout)
    assert (found["sink"], found["after"]) == ("all alarms", 0)
    assert min(page["time"] for page in found["go"]) >= TIMES[2_529]
    assert before == {file: file.read_bytes() for file in state.iterdir()}

    (state / "settings.json").write_text("{", encoding="utf-8")
    assert "damaged" in run("backtest", "--state", state, "--config", new, status=2).stderr


def test_bad_input_names_its_cause(folder, tmp_path):
    assert "no samples of such streams" in folder.run(folder.now, "--match", "x", status=2).stderr
    assert "min_levl" in folder.run("[defaults]\nmin_levl = 3", status=2).stderr
    options = "--state", tmp_path, "--config", folder.file(folder.now)
    assert "has no archive" in run("backtest", *options, status=2).stderr
    assert not list(tmp_path.iterdir())
