import asyncio
import base64
import socket
import time
from email.utils import formatdate
from types import SimpleNamespace

import aiohttp
import pytest

from queuewatch.config import Flags, load_plan
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.complaints import read_reason, read_retry_after
from queuewatch.stream.daemon.net.remote import Client, RemoteError, _describe
from queuewatch.stream.daemon.setup.plan import Header, Remote, Secret, Url
from tests.daemons import Server


def ask(remote, path="", **details):
    async def once():
        async with Client(remote) as client:
            return await client.get(path, 1_000, **details)

    return asyncio.run(once())


@pytest.mark.parametrize(
    ("given", "path", "params", "sent"),
    [
        ("/a%2Fb/%7e?sig=x%2Fy%3d+z&sp=%2f", "", {}, "/a%2Fb/%7e?sig=x%2Fy%3d+z&sp=%2f"),
        (
            "/t%2F1/?k=%2F",
            "api/%2F",
            {"q": "a{b='/ +'}"},
            "/t%2F1/api/%2F?k=%2F&q=a%7Bb%3D%27%2F+%2B%27%7D",
        ),
        ("/am/api/v2", "api/v2", {}, "/am/api/v2"),
        ("/é#part", "", {}, "/%C3%A9"),
        ("?a=1", "", {}, "/?a=1"),
    ],
)
def test_a_url_is_sent_as_given(given, path, params, sent):
    with Server() as server:
        ask(Remote(url=Url(server.url + given)), path, params=params)
    assert server.requests[0].path == sent


def test_the_users_headers_are_sent_and_win_over_ours(tmp_path):
    (tmp_path / "key").write_text("Key two words\n")
    with Server() as server:
        (tmp_path / "q.toml").write_text(
            f'[[scrape]]\nurl = "{server.url}"\nmetrics = ["a"]\n'
            'headers = { X-Scope-OrgID = 7, accept = "a/b", Authorization = { file = "key" } }'
        )
        [spec] = load_plan(tmp_path / "q.toml", Flags()).pulls
        ask(spec, headers={"Accept": "ours"})
    headers = server.requests[0].headers
    assert (headers["X-Scope-OrgID"], headers["Authorization"]) == ("7", "Key two words")
    assert headers.get_all("Accept") == ["a/b"]
    assert "two words" not in repr(spec)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('headers = { "a b" = "c" }', "headers"),
        ('headers = { a = "b\\nc: d" }', "one line"),
        ('headers = { authorization = "b" }\ntoken = { file = "q.toml.key" }', "Authorization"),
    ],
)
def test_headers_that_cannot_be_sent_are_refused(tmp_path, lines, cause):
    (tmp_path / "q.toml.key").write_text("t")
    (tmp_path / "q.toml").write_text(f'[[webhook]]\nurl = "http://127.0.0.1:1"\n{lines}')
    with pytest.raises(InputError, match=cause):
        load_plan(tmp_path / "q.toml", Flags())


@pytest.mark.parametrize("user", ["", "me:pass%40word@"])
def test_an_error_has_the_status_the_reason_and_the_wait_but_no_secret(user):
    def echo(request):
        said = f"slow down, {request.path} {request.headers['Authorization']} pass@word"
        return (
            429,
            f"{said[: None if user else -10]} {request.headers['K']}".encode(),
            ("Retry-After", "7"),
        )

    with Server(echo) as server, pytest.raises(RemoteError) as caught:
        url = Url(server.url.replace("//", f"//{user}") + "/hunter2?sig=a%2Fb")
        ask(Remote(url=url, token=None if user else Secret("tok"), headers={"K": Header("key")}))
    error = caught.value
    assert (error.status, error.retry_after) == (429, 7)
    assert str(error) == f"HTTP status 429: {error.reason}"
    assert error.reason == (
        "slow down, ***?*** Basic *** *** ***" if user else "slow down, ***?*** *** ***"
    )
    if user:
        sent = server.requests[0].headers["Authorization"]
        assert base64.b64decode(sent.removeprefix("Basic ")) == b"me:pass@word"


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (
            b"Client sent an HTTP request to an HTTPS server.\n",
            "Client sent an HTTP request to an HTTPS server.",
        ),
        (b"<html><head><title>400</title></head><h1>Plain &amp; wrong</h1>", "Plain & wrong"),
        (b'{"status": "error", "error": "a < b, c > d"}', "a < b, c > d"),
        (b'{"error": {"code": 1, "message": "no such flow"}}', "no such flow"),
        (b'"bad label"', "bad label"),
        (b"\x1b[2J\x00a\xe2\x80\xae" + b"b" * 999, "[2J a " + "b" * 294),
    ],
    ids=range(6),
)
def test_a_reason_is_one_line_of_plain_text(body, reason):
    assert read_reason(body, ["t"]) == reason


def test_retry_after_is_seconds_or_a_date():
    assert read_retry_after(formatdate(time.time() + 600, usegmt=True)) == pytest.approx(
        600, abs=60
    )
    assert read_retry_after("Sun, 06 Nov 1994 08:49:37 GMT") == 0
    assert {read_retry_after(text) for text in ("", "-1", "nan", "soon", "9" * 400)} == {None}


def test_an_unknown_host_is_named_as_such():
    error = aiohttp.ClientConnectorError(SimpleNamespace(), socket.gaierror(-2, "unknown"))
    assert _describe(error) == "the host name was not found"
