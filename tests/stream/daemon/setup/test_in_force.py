import shutil
from pathlib import Path

import pytest

from queuewatch.config import Flags, load_plan
from queuewatch.stream.daemon.setup.in_force import FILE_NAME, load_in_force, save_in_force

FIXTURE = Path(__file__).parents[3] / "fixtures" / "settings-1.json"
CONFIG = """
[fleet]
false_alarm_every = "7d"
[defaults]
timezone = "Europe/Berlin"
quiet = ["2026-12-25"]
[[streams]]
match = "kafka/*"
max_wait = "5m"
role = "work"
labels = { team = "money" }
feeds = ["bill"]
[[alertmanager]]
url = "http://127.0.0.1:9093/secret"
alerts = ["alarm"]
[[webhook]]
url = "http://127.0.0.1:8000/secret"
ignore = ["test/*"]
[[pagerduty]]
routing_key = { env = "ROUTING_KEY" }
match_labels = { team = "money" }
"""


@pytest.mark.parametrize("by_a_release", [False, True])
def test_the_rules_and_the_routes_are_read_back_without_a_secret(
    tmp_path, monkeypatch, by_a_release
):
    monkeypatch.setenv("ROUTING_KEY", "secret".ljust(32, "0"))
    (tmp_path / "q.toml").write_text(CONFIG, encoding="utf-8")
    plan = load_plan(tmp_path / "q.toml", Flags())
    save_in_force(tmp_path, plan.rules, plan.receivers)
    if by_a_release:
        shutil.copy(FIXTURE, tmp_path / FILE_NAME)
    rules, sinks = load_in_force(tmp_path)
    assert rules == plan.rules
    for sink, given in zip(sinks, plan.receivers, strict=True):
        assert type(sink) is type(given)
        for key in ("name", "min_severity", "alerts", "events", "match", "ignore"):
            assert list(getattr(sink, key, ())) == list(getattr(given, key, ()))
        assert sink.match_labels == given.match_labels
    assert b"secret" not in (tmp_path / FILE_NAME).read_bytes()
