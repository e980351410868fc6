"""A night on call with a real process, which is killed at the worst moments."""

import numpy as np

from queuewatch.process.child import Child
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, Server, get, metric, until
from tests.on_call import START, heard

PARTITIONS = [f"kafka/orders/{number}" for number in range(200)]
STOP, RESTART, END = 3_000, 3_060, 3_400


def lag(number):
    """Sampled every 30 seconds. On the second day the consumers stop for half an hour."""
    steps = np.arange(END)
    backlog = np.interp(steps, [STOP, RESTART, RESTART + 20], [0, 20_000 + 100 * number, 0])
    return START + 30.0 * steps, np.random.default_rng(number).poisson(50, END) + backlog.round()


def play(daemon, part):
    with Sender(daemon.listen, wait=PATIENCE) as sender:
        for number, name in enumerate(PARTITIONS):
            times, values = lag(number)
            sender.send(name, times[part], values[part])
    until(
        lambda: {one["last_time"] for one in get(f"{daemon.http}/api/streams")} == {times[part][-1]}
    )


def test_200_partitions_are_two_messages_through_kills(tmp_path, cli):
    def start(group_wait):
        file = tmp_path / "queuewatch.toml"
        file.write_text(
            'state = "state"\n[defaults]\nstale_after = "1h"\nfalse_alarm_every = "3650d"\n'
            f'[[webhook]]\nurl = "{chat.url}"\n'
            f'group_wait = "{group_wait}"\nmin_severity = "warning"'
        )
        return Child("--config", file)

    def incidents():
        return get(f"{daemon.http}/api/incidents")

    with Server() as chat:
        with start("1h") as daemon:
            play(daemon, slice(RESTART))
            until(lambda: len(incidents()) == 200)
            assert cli("answer", "ack", "kafka/*", "--http", daemon.http).returncode == 0
            assert cli("silence", "mail/*", "--http", daemon.http).returncode == 0
            alarms = get(f"{daemon.http}/api/events?type=alarm")
            daemon.kill()
        assert not chat.requests

        with start("1s") as daemon:
            until(lambda: chat.accepted and not metric(daemon, "queuewatch_sink_pending_events"))
            assert heard(chat) == [alarm["id"] for alarm in alarms if alarm["severity"] != "info"]
            assert {(one["verdict"], one["group"]) for one in incidents()} == {
                ("acknowledged", alarms[0].get("incident", alarms[0]["id"]))
            }
            assert [one["match"] for one in get(f"{daemon.http}/api/silences")] == ["mail/*"]

        with start("1h") as daemon:
            play(daemon, slice(RESTART, END))
            until(lambda: not incidents())
            daemon.kill()
        with start("1s"):
            until(lambda: len(chat.accepted) > 1)
    first, second = (post["text"] for post in chat.accepted)
    assert first.startswith("Alarm on 200 streams")
    assert second.startswith("Recovered on 200 streams")
