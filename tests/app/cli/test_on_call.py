"""`status`, `answer` and `silence`, against a daemon."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.stream.daemon.setup.rules import Rules
from tests.daemons import SETTINGS, Server, feed, free_port
from tests.on_call import START, Served, event, hook


def run(daemon, *words, token=None):
    address = str(daemon.port) if isinstance(daemon, Served) else daemon
    environment = {"QUEUEWATCH_HTTP": address, "QUEUEWATCH_TOKEN": token}
    return CliRunner().invoke(main, words, env=environment)


def test_status_says_that_all_is_well_only_if_it_is():
    with Server(lambda _: (503, b"")) as server, Served(receivers=(hook(server),)) as daemon:
        assert run(daemon, "status").output == "No open incidents. Streams: none yet.\n"
        daemon.play("q", *(column[:4_000] for column in feed()))
        assert run(daemon, "status").output == "All is well. Streams: 1 ok.\n"
        daemon.announce(event("resumed"))
        daemon.settle()
        assert run(daemon, "status").output.splitlines() == [
            "No open incidents. Streams: 1 ok.",
            "The sink hook fails: HTTP status 503",
        ]


def test_status_gives_the_present_figures_beside_an_old_alarm():
    times = START + 15.0 * np.arange(1_100)
    lengths = np.r_[np.random.default_rng(0).poisson(20, 1_000), 3_000 * np.arange(1, 101)]
    with Served() as daemon:
        daemon.play("q", times, lengths.astype(float))
        summary, now = run(daemon, "status").output.splitlines()[-2:]
    assert "300k" not in summary
    growth = re.fullmatch(r" +Now: 300k waiting, growing by (\d+) a second\.", now)[1]
    assert int(growth) == pytest.approx(3_000 / 15, rel=0.02)


def test_status_says_when_the_limit_will_be_reached():
    times = START + 15.0 * np.arange(1_100)
    lengths = np.r_[np.random.default_rng(0).poisson(20, 1_000), 3_000 * np.arange(1, 101)]
    with Served(rules=Rules(replace(SETTINGS, max_length=420_000))) as daemon:
        daemon.play("q", times, lengths.astype(float))
        assert run(daemon, "status").output.endswith(" a second, at its limit in 10m.\n")


def test_status_tells_an_unusual_stream_from_a_warning_and_reports_a_daemon_that_lags():
    overview = {"parts": [], "reload_problem": None, "lag": 90, "states": {"warning": 2, "ok": 1}}

    def answer(request):
        return 200, json.dumps(overview if "overview" in request.path else []).encode()

    with Server(answer) as daemon:
        assert run(daemon.url, "status").output.splitlines() == [
            "No open incidents. Streams: 2 unusual, 1 ok.",
            "The daemon is 1.5m behind its input.",
        ]


def test_status_shows_the_worst_of_each_group_and_the_answers():
    with Served() as daemon:
        daemon.announce(
            *(event("alarm", f"p{n}", "warning", length=n) for n in range(200)),
            event("alarm", "mail\x1b[2J", "critical", time=START + 3_600, incident="m"),
        )
        assert run(daemon, "answer", "ack", "p199").stdout == "of-p199  p199: acknowledged\n"
        silence = run(daemon, "silence", "p198", "--for", "2h", "--comment", "Known.").stdout
        assert run(daemon, "status").output.splitlines() == [
            "201 open incidents. Streams: none yet.",
            "",
            r"critical  mail\x1b[2J  since 2023-11-14 23:13:20, id m",
            "          S.",
            "",
            "200 began together:",
            "warning   p199  since 2023-11-14 22:13:20, id of-p199, acknowledged",
            "          S.",
            "warning   p198  since 2023-11-14 22:13:20, id of-p198, silenced",
            "          S.",
            "warning   p197  since 2023-11-14 22:13:20, id of-p197",
            "          S.",
            "and 197 more, which --all lists.",
            "",
            f"{silence.split()[0]}  p198 is silenced for 2h. Known.",
        ]
        assert run(daemon, "status", "--all").output.count("warning") == 200
        assert len(json.loads(run(daemon, "status", "--json").output)) == 201


def test_answers_are_given_by_pattern_or_id_and_undone(tmp_path):
    def verdicts():
        return {one["stream"]: one["verdict"] for one in daemon.ask("incidents").body}

    with Served(state=tmp_path) as daemon:
        daemon.announce(
            *(event("alarm", name) for name in ("a/1", "a/2", "b[0]")), event("stale", "a/3")
        )
        assert not run(daemon, "answer", "real", "a/*").stderr
        run(daemon, "answer", "expected", "b[0]")
        assert verdicts() == {"a/1": "real", "a/2": "real", "b[0]": "expected"}
        run(daemon, "answer", "undo", "of-a/1")
        refused = run(daemon, "answer", "undo", "a/2", "typo")
        assert (refused.exit_code, "no incident fits 'typo'" in refused.stderr) == (2, True)
        assert verdicts() == {"a/1": None, "a/2": "real", "b[0]": "expected"}


def test_a_silence_is_listed_and_undone():
    with Served() as daemon:
        assert "A restart will forget this" in run(daemon, "silence", "a/*").stderr
        assert "a/* is silenced for" in run(daemon, "silence").output
        assert "at most 365d" in run(daemon, "silence", "b", "--for", "400d").stderr
        assert "no longer silenced" in run(daemon, "silence", "--undo", "a/*").stdout
        assert run(daemon, "silence").output == "No silences.\n"


def test_a_silence_that_fits_no_stream_holds_but_is_questioned():
    with Served() as daemon:
        daemon.play("kafka/a[0]", *(column[:50] for column in feed()))
        patterns = "kafka", "kafka/*", "kafka/a[0]"
        doubted = ["No stream fits" in run(daemon, "silence", one).stderr for one in patterns]
        assert doubted == [True, False, False]
        assert len(daemon.ask("silences").body) == len(patterns)


def test_the_token_comes_from_a_file_or_the_environment(tmp_path):
    (file := tmp_path / "token").write_text("t\n")
    with Served(token="t") as daemon:
        assert "wants its token" in run(daemon, "status").stderr
        assert run(daemon, "status", token="t").exit_code == 0
        url = f"http://127.0.0.1:{daemon.port}/"
        assert run("wrong", "status", url, "--token-file", str(file)).exit_code == 0


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, b"<html>", "is not queuewatch"),
        (200, b'{"a": 1}', "is not queuewatch"),
        (302, b"", "302"),
    ],
)
def test_a_wrong_address_is_explained(status, body, cause):
    with Server(lambda _: (status, body)) as other:
        done = run(other.url, "status")
    assert (done.exit_code, cause in done.stderr, len(other.requests)) == (2, True, 1)
    assert "no daemon answers" in run(str(free_port()), "status").stderr


def test_status_leads_a_group_with_its_culprit():
    with Served() as daemon:
        victim = event("alarm", "bill", "critical", because="enrich")
        daemon.announce(victim, event("alarm", "enrich", "warning"))
        lines = run(daemon, "status").output.splitlines()
    assert lines[2] == "2 go back to enrich:"
    assert [line.split()[1] for line in lines[3::2]] == ["enrich", "bill"]
