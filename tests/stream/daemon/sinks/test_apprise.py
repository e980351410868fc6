"""Apprise's own JSON service stands for all the others: it can be pointed at loopback."""

import logging
import sys

import pytest

from queuewatch.config import Flags, load_plan
from queuewatch.detectors.errors import InputError
from tests.daemons import Server, until
from tests.on_call import Served, event


@pytest.fixture
def log(capsys):
    """What reaches the root logger, as the daemon's log does, or standard error."""
    handler = logging.StreamHandler()
    logging.getLogger().addHandler(handler)
    yield lambda: capsys.readouterr().err
    logging.getLogger().removeHandler(handler)


@pytest.fixture
def configure(tmp_path, monkeypatch):
    def read(url, more=""):
        monkeypatch.setenv("CHAT", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        file = tmp_path / "queuewatch.toml"
        file.write_text(f'[[apprise]]\nurl = {{ env = "CHAT" }}\n{more}')
        return load_plan(file, Flags()).receivers

    return read


def test_a_group_waits_out_a_failure_and_no_secret_is_shown(configure, log):
    with Server(lambda post: (503, post.path.encode())) as server:
        receivers = configure(server.url.replace("http", "json") + "/hunter2", "group_wait = 0.05")
        with Served(receivers=receivers, public_url="https://watch.example") as daemon:
            daemon.announce(
                event("alarm", "harmless", "info"),
                event("alarm", "<!channel>", "warning"),
                event("alarm", "orders", "critical"),
            )
            assert until(lambda: daemon.part("apprise").problem) == "HTTP status 503"
            server.answer = lambda _: (200, b"")
            until(lambda: not daemon.part("apprise").pending)
    [post] = server.accepted
    assert (post["title"], post["type"]) == ("Alarm on 2 streams, 1 critical", "failure")
    assert "- orders (critical): S. https://watch.example/#stream=orders" in post["message"]
    assert "<" not in post["message"]
    said = log()
    assert "HTTP status 503" in said
    assert "hunter2" not in said


@pytest.mark.parametrize(
    "url", ["nosuch://hunter2", "hunter2", "json://127.0.0.1/a json://127.0.0.1/b"]
)
def test_a_wrong_url_is_refused_by_the_check_and_not_quoted(configure, url, log):
    with pytest.raises(InputError, match=r"apprise\[0\].url: expected one URL") as refusal:
        configure(url)
    assert "hunter2" not in str(refusal.value) + log()


def test_without_the_library_the_check_says_how_to_install_it(configure, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match="-m pip install 'apprise>="):
        configure("json://127.0.0.1")
