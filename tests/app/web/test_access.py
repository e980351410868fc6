import base64
import socket

import pytest

from queuewatch.web.routes import Routes

TOKEN = "s3cret:tökën"


def basic(credentials):
    return f"Basic {base64.b64encode(credentials.encode()).decode()}"


@pytest.fixture
def paths(view):
    view.engine.open("orders")
    every = [route.path.format(name="live.js") for route in Routes(view).table()]
    more = "/page/stream", "/api/history", "/api/incidents", "/review"
    return [f"{path}?name=orders&stream=orders" for path in (*every, *more)]


@pytest.mark.parametrize(
    "wrong",
    [
        "",
        "Bearer",
        "Bearer wrong",
        f"Bearer {TOKEN[:-1]}".encode(),
        f"Bearer {TOKEN}x".encode(),
        f"Token {TOKEN}".encode(),
        b"Bearer \xff\xfe",
        "Basic !!!",
        basic("user:wrong"),
        basic("user:"),
    ],
)
def test_a_wrong_token_gets_the_same_nothing_everywhere(start, paths, wrong):
    get = start(TOKEN)
    answers = [get(path, Authorization=wrong) for path in [*paths, "/no-such-page"]]
    assert {answer.status for answer in answers} == {401}
    assert len({answer.text for answer in answers}) == 1


@pytest.mark.parametrize(
    "right", [f"Bearer {TOKEN}".encode(), f"bearer {TOKEN}".encode(), basic(f"anyone:{TOKEN}")]
)
def test_the_right_token_opens_every_route(start, paths, right):
    get = start(TOKEN)
    for path in paths:
        answer = get(path, Authorization=right)
        assert answer.status == 200, path
        assert TOKEN not in answer.text


def test_only_the_probes_answer_without_credentials(start, paths):
    get = start(TOKEN)
    answered = [path.partition("?")[0] for path in paths if get(path).status != 401]
    assert answered == ["/healthz", "/readyz"]
    assert get("/").headers["WWW-Authenticate"].startswith("Basic ")


def test_an_empty_token_opens_nothing(start):
    get = start("")
    assert get("/metrics").status == get("/metrics", Authorization="Bearer ").status == 401


def test_a_changed_token_holds_at_once(start):
    tokens = ["old"]
    get = start(lambda: tokens[-1])
    assert get("/metrics", Authorization="Bearer old").status == 200
    tokens.append("new")
    assert get("/metrics", Authorization="Bearer old").status == 401
    assert get("/metrics", Authorization="Bearer new").status == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("LOCALHOST", 200),
        ("queues.localhost", 200),
        ("127.0.0.1:1", 200),
        ("[::1]:9000", 200),
        ("site.example", 403),
        ("localhost.site.example:9000", 403),
        ("127.0.0.1.site.example", 403),
    ],
)
def test_without_a_token_loopback_answers_only_to_its_own_names(get, host, status):
    assert get("/api/events", Host=host).status == status


def test_with_a_token_any_name_will_do(start):
    assert start("t")("/api/events", Host="site.example", Authorization="Bearer t").status == 200


@pytest.mark.parametrize("path", ["/", "/metrics", "/page/files/live.js", "/no-such-page"])
def test_every_answer_confines_the_browser(get, path):
    headers = get(path).headers
    policy = dict(rule.split(" ", 1) for rule in headers["Content-Security-Policy"].split("; "))
    assert policy["script-src"] == policy["connect-src"] == "'self'"
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert headers["X-Content-Type-Options"] == "nosniff"


def test_a_malformed_request_is_refused_and_its_token_is_not_logged(start, caplog):
    get = start("s3cret")
    with socket.create_connection(("127.0.0.1", get.port), timeout=60) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nAuthorization : Bearer s3cret\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert get("/healthz").status == 200
    assert "s3cret" not in caplog.text
