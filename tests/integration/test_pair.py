"""Two daemons that watch the same queue, behind a real Alertmanager and the mock of PagerDuty."""

import numpy as np

from examples.redis_queue import servers
from queuewatch.process.child import Child
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, Server, get, metric, until
from tests.pagerduty import KEY, PagerDuty
from tests.pipelines import START, chain, traffic

STOP, KILL, RETURN, RESTART, END = 7_200, 8_400, 8_700, 11_400, 18_000


def play(daemon, since, end):
    """Send a stretch of an outage, and return the open incidents once the sinks have heard."""
    [feed] = chain(["q"], traffic(np.random.default_rng(0), END), [("q", STOP, RESTART, 0)])
    part = (START + since <= feed.times) & (feed.times < START + end)
    with Sender(daemon.listen, wait=PATIENCE) as sender:
        flows = {role: count[part] for role, count in feed.flows.items()}
        sender.send("q", feed.times[part], feed.values[part], **flows)
    last = [feed.times[part][-1]]
    until(lambda: [one["last_time"] for one in get(f"{daemon.http}/api/streams")] == last)
    until(lambda: bool(get(f"{daemon.http}/api/incidents")) == (end < END))
    until(lambda: not metric(daemon, "queuewatch_sink_pending_events"))
    return get(f"{daemon.http}/api/incidents")


def test_one_outage_is_one_page_though_a_daemon_is_killed_and_loses_its_state(installed, tmp_path):
    installed("prometheus-alertmanager")
    route = {"receiver": "phone", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    with Server() as phone, PagerDuty() as pager:
        receivers = [{"name": "phone", "webhook_configs": [{"url": phone.url}]}]
        config = {"route": route, "receivers": receivers}
        with servers.alertmanager(tmp_path, config=config) as url:
            (tmp_path / "key").write_text(KEY)
            (file := tmp_path / "q.toml").write_text(
                '[defaults]\nstale_after = "1h"\n'
                f'[[alertmanager]]\nurl = "{url}"\npair = true\nrepeat = "2s"\n'
                'min_severity = "warning"\n'
                f'[[pagerduty]]\nurl = "{pager.url}"\nrouting_key = {{ file = "key" }}'
            )
            with Child("--config", file) as steady:
                with Child("--config", file) as killed:
                    play(killed, 0, KILL)
                    [first] = play(steady, 0, KILL)
                    until(lambda: phone.accepted)
                    killed.kill()
                with Child("--config", file) as reborn:
                    triggers = len(pager.actions)
                    [again] = play(reborn, RETURN, RESTART)
                    play(steady, KILL, RESTART)
                    assert again["id"] != first["id"]
                    assert len(pager.actions) > triggers
                    assert [page.open for page in pager.pages] == [True]
                    assert len(servers.alerts(url)) == 1
                    for daemon in (reborn, steady):
                        play(daemon, RESTART, END)
                    until(lambda: phone.accepted[-1]["status"] == "resolved")
    assert [post["status"] for post in phone.accepted] == ["firing", "resolved"]
    assert [page.open for page in pager.pages] == [False]
