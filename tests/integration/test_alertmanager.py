import json
import subprocess
import sys
from pathlib import Path

from examples.redis_queue import servers
from queuewatch.stream.daemon.setup.plan import Alertmanager, Url
from tests.daemons import Inside, expected, feed, free_port, until
from tests.on_call import Served, event


def test_an_alert_waits_out_an_outage_is_repeated_and_is_resolved(installed, tmp_path):
    installed("prometheus-alertmanager")
    name, port = 'orders.eu {"<b>"}\n', free_port()
    times, values = feed(start=915_148_800.0)
    alarm, *later = expected(name, times, values)
    recovered = next(each for each in later if each.type == "recovered")
    first = times <= alarm.time + 10
    spec = Alertmanager(url=Url(f"http://127.0.0.1:{port}"), name="am", repeat=0.5)
    with Inside(receivers=(spec,)) as daemon:
        daemon.play(name, times[first], values[first])
        until(lambda: daemon.part("am").pending and not daemon.part("am").up)
        with servers.alertmanager(tmp_path, port) as url:
            [alert] = until(lambda: servers.alerts(url))
        assert (alert["labels"]["stream"], alert["labels"]["event_id"]) == (name, alarm.id)
        assert alert["annotations"]["summary"] == alarm.summary

        # Alertmanager keeps no alerts through a restart: only a repeat can bring this one back.
        with servers.alertmanager(tmp_path, port) as url:
            [again] = until(lambda: servers.alerts(url))
            assert again["fingerprint"] == alert["fingerprint"]
            rest = ~first & (times <= recovered.time + 10)
            daemon.play(name, times[rest], values[rest])
            until(lambda: servers.alerts(url) == [])
        assert daemon.part("am").dropped == 0


def test_an_escalation_changes_the_alerts_severity_and_keeps_its_link(installed, tmp_path):
    def firing():
        return [(one["labels"]["severity"], one["generatorURL"]) for one in servers.alerts(url)]

    installed("prometheus-alertmanager")
    link = "https://watch.example/#stream=a%2Fb"
    with servers.alertmanager(tmp_path, free_port()) as url:
        spec = Alertmanager(url=Url(url), name="am", labels={"severity": "{severity}"})
        with Served(receivers=(spec,), public_url="https://watch.example") as daemon:
            for severity in ("warning", "critical"):
                daemon.announce(event("alarm", "a/b", severity))
                until(lambda severity=severity: firing() == [(severity, link)])
            daemon.announce(event("recovered", "a/b"))
            until(lambda: firing() == [])


def test_the_whole_way_from_a_redis_list_to_alertmanager(installed):
    installed("redis-server", "prometheus", "prometheus-alertmanager")
    example = Path(servers.__file__).with_name("watch.py")
    printed = subprocess.check_output([sys.executable, example], text=True, timeout=600)
    labels = json.loads(printed.splitlines()[-2])
    wanted = {
        "alertname": "QueueChanged",
        "stream": "redis/orders",
        "direction": "up",
        "team": "shop",
    }
    assert wanted.items() <= labels.items()
