"""The daemon and its clients as real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import urllib.error
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.process.child import Child
from tests.daemons import FLAGS, PATIENCE, Server, expected, feed, get, metric, send, until


def test_a_sent_file_gives_the_events_of_replay_over_curve(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.column_stack([*feed(start=915_148_800.0), feed(seed=2)[1]])
    np.savetxt(
        "feeds.csv",
        np.delete(table, range(7_000, 7_300), 0),
        "%d",
        ",",
        header="time,a,b",
        comments="",
    )
    flags = ["--json", "--learn", 3_000, "--stale-after", 250]  # Shorter than the gap.
    replayed = cli("replay", "feeds.csv", *flags).stdout.splitlines()
    assert sum('"alarm"' in line for line in replayed) >= 2

    assert CliRunner().invoke(main, ["keys", "daemon", "clients/app"]).exit_code == 0
    assert (tmp_path / "daemon.key_secret").stat().st_mode & 0o077 == 0
    keys = ["--key", "clients/app.key_secret", "--server-key", "daemon.key"]
    flags += ["--key", "daemon.key_secret", "--allow", "clients"]
    with Child(*flags, stdout=subprocess.PIPE) as daemon:
        command = [sys.executable, "-m", "queuewatch", "tail", daemon.publish, "--json", *keys]
        command += ["--count", str(len(replayed))]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as tail:
            try:
                until(lambda: "Connected" in tail.stderr.readline())
                sent = cli("send", "feeds.csv", "--to", daemon.listen, "--json", *keys)
                assert json.loads(sent.stdout) == {"samples": 2 * 14_700, "streams": 2}
                tailed = tail.communicate(timeout=PATIENCE)[0].splitlines()
            finally:
                tail.kill()
        assert sorted(tailed) == sorted(replayed)
        assert get(f"{daemon.http}/api/events") == list(map(json.loads, tailed))
        until(lambda: metric(daemon, "queuewatch_samples_total") == 2 * 14_700)
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.process.wait(PATIENCE) == 0
    with daemon.process.stdout as printed:
        assert printed.read().decode().splitlines() == tailed
    assert [record["event"] for record in daemon.log if "event" in record] == list(
        map(json.loads, tailed)
    )


def test_a_reload_is_all_or_nothing_and_secrets_stay_out_of_sight(tmp_path):
    config, token = tmp_path / "q.toml", tmp_path / "token"
    token.write_text("hunter2")
    base = '[http]\ntoken = { file = "token" }\n[log]\nlevel = "debug"\n[defaults]\nlearn = 3000\n'
    config.write_text(base)

    def reload(text, answer, times=1):
        config.write_text(base + text)
        daemon.process.send_signal(signal.SIGHUP)
        return daemon.logged(answer, times)["message"]

    with Server(lambda _: (500, b"hunter4")) as server:
        environment = {**os.environ, "HOOK": f"{server.url}/hunter4"}
        with Child("--config", config, "--stale-after", "1h", env=environment) as daemon:
            send(daemon.listen, "q", *(column[:4_000] for column in feed()))
            until(
                lambda: [
                    s for s in get(f"{daemon.http}/api/streams", "hunter2") if s["progress"] == 1
                ]
            )
            token.write_text("hunter3")
            assert "defaults.lern" in reload("lern = 1", "Reload refused")
            assert "interval" in reload("interval = 5", "Reload refused", 2)
            assert "successful 0" in get(f"{daemon.http}/metrics", "hunter2")

            rule = '[[streams]]\nmatch = "muted"\nmin_level = 1e6\n'
            reload(rule + '[[webhook]]\nurl = { env = "HOOK" }', "Reloaded")
            with pytest.raises(urllib.error.HTTPError, match="401"):
                get(f"{daemon.http}/metrics", "hunter2")
            send(daemon.listen, "muted", *feed())
            send(daemon.listen, "q", *feed())
            daemon.logged("HTTP status 500")
            wanted = [event.to_dict() for event in expected("q", *feed())]
            until(lambda: get(f"{daemon.http}/api/events", "hunter3") == wanted)
            pages = [
                get(f"{daemon.http}/{path}", "hunter3") for path in ("metrics", "page/overview")
            ]
            assert 'part_up{kind="sink",name="webhook"} 0' in pages[0]
            assert daemon.stop() == 0
    assert "hunter" not in str(pages) + str(daemon.log)


def test_what_is_in_use_is_named_and_systemd_is_told(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(PATIENCE)
        environment = {**os.environ, "NOTIFY_SOCKET": str(folder / "notify")}
        with Child("--state", folder / "state", env=environment) as daemon:
            assert systemd.recv(100) == b"READY=1"
            assert get(f"{daemon.http}/readyz")
            for flags, message in [
                (["--listen", 0, "--state", folder / "state"], "another queuewatch"),
                (["--listen", daemon.listen], f"cannot bind {daemon.listen}: Address already"),
                (["--listen", 0, "--http", daemon.http[7:]], "Address already in use"),
            ]:
                result = cli("run", *flags)
                assert result.returncode == 2
                assert message in result.stderr
                assert "Traceback" not in result.stderr
        assert systemd.recv(100) == b"STOPPING=1"


def test_a_first_start_is_alive_but_not_ready_while_it_compiles_and_can_be_stopped(tmp_path):
    empty = dict.fromkeys(("NUMBA_CACHE_DIR", "QUEUEWATCH_KERNELS"), str(tmp_path))
    daemon = Child(env=os.environ | empty)
    try:
        http = daemon.logged("Serving")["http"]
        daemon.logged("Compiling")
        assert get(f"{http}/healthz")
        with pytest.raises(urllib.error.HTTPError, match="503"):
            get(f"{http}/readyz")
    finally:
        assert daemon.stop() == 0


def test_a_kill_loses_no_alarm_that_a_receiver_has_yet_to_take(tmp_path):
    wanted = [event.id for event in expected("q", *feed()) if event.type != "recurring"]
    with Server(lambda _: (503, b"")) as server:
        (tmp_path / "q.toml").write_text(f'state = "state"\n[[webhook]]\nurl = "{server.url}"')
        with Child("--config", tmp_path / "q.toml", *FLAGS) as daemon:
            send(daemon.listen, "q", *feed())
            until(
                lambda: (
                    metric(daemon, 'queuewatch_sink_pending_events{name="webhook"') == len(wanted)
                )
            )
            saved = metric(daemon, 'queuewatch_part_last_success_timestamp_seconds{kind="store"')
            until(
                lambda: (
                    saved
                    < metric(daemon, 'queuewatch_part_last_success_timestamp_seconds{kind="store"')
                )
            )
            daemon.kill()
        server.answer = lambda _: (200, b"")
        with Child("--config", tmp_path / "q.toml", *FLAGS):
            until(lambda: [document["id"] for document in server.accepted] == wanted)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--listen", "nowhere"], "--listen: 'nowhere' is not an endpoint"),
        (["run", "--http", "http://a:1"], "--http:"),
        (["run", "--config", "absent.toml"], "absent.toml: No such file"),
        (["run", "--interval", "0"], "interval must be more than zero"),
        (["send", "absent.csv", "--to", "1"], "absent.csv"),
        (["send", "-", "--to", "1", "--speed", "nan"], "--speed"),
        (["tail", "1", "--key", "k"], "go together"),
        (["tail", "1", "--key", "k", "--server-key", "k"], "k: No such file"),
        (["keys", "taken"], "taken.key already exists"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.key").touch()
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_example_prints_its_alarm():
    example = Path(__file__).parents[2] / "examples/daemon.py"
    printed = subprocess.check_output([sys.executable, example], text=True, timeout=600)
    topic, body = printed.split(" ", 1)
    assert topic == "alarm/orders/"
    assert 6_000 < json.loads(body)["time"] - 1_790_000_000 < 7_000
