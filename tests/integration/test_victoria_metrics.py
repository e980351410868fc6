import time
import urllib.request

import pytest
from numpy.testing import assert_array_equal

from examples.redis_queue.servers import fetch, running, wait_for
from queuewatch.stream.daemon.setup.plan import Query, Url
from queuewatch.stream.engine import Engine
from tests.daemons import PATIENCE, SETTINGS, Inside, free_port, get, until
from tests.flows import Witness, as_table, flowing


@pytest.fixture(scope="module")
def history():
    """It ends now, so its last half minute is what the server will not evaluate yet."""
    times, values, flows = flowing(start=float(round(time.time()) - 6_000))
    return times, values, {"completed": flows["completed"]}


@pytest.fixture(scope="module")
def url(installed, history, tmp_path_factory):
    installed("victoria-metrics")
    address = f"127.0.0.1:{free_port()}"
    url, (times, values, flows) = f"http://{address}", history
    flags = f"-httpListenAddr={address}", "-storageDataPath=data"
    with running(tmp_path_factory.mktemp("victoria"), "victoria-metrics", *flags):
        wait_for("VictoriaMetrics", lambda: fetch(f"{url}/health"))
        write(url, 'shop.depth{queue.name="a"}', times, values)
        write(url, 'acked{queue.name="a"}', times, flows["completed"])
        until(lambda: get(f"{url}/api/v1/query?query=acked")["data"]["result"])
        yield url


def write(url, series, times, values):
    lines = (f"{series} {value} {1000 * at:.0f}\n" for at, value in zip(times, values, strict=True))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(f"{url}/api/v1/import/prometheus", "".join(lines).encode(), PATIENCE).close()
    fetch(f"{url}/internal/force_flush")


def source(url, query, **details):
    details = {"stream": "{queue.name}", "backfill": 7_000, "delay": 0, "step": 1, **details}
    return (Query(url=Url(url), name="v", query=query, **details),)


def test_an_expression_is_read_only_as_far_as_the_server_has_true_values(url, history, monkeypatch):
    witness, form = Witness(monkeypatch), "sum by (queue.name) ({})".format
    pulls = source(url, form("shop.depth"), flows={"completed": form("acked")})
    with Inside(pulls=pulls) as daemon:
        until(lambda: daemon.part("v").up)
    fed = witness.table(daemon.view.engine, "a")[:6_000]
    assert len(fed) > 5_900
    assert_array_equal(fed, as_table(*history)[: len(fed)])


def test_selectors_give_the_engines_events_and_then_live_samples(url, history, monkeypatch):
    witness, (times, values, flows) = Witness(monkeypatch), history
    with Inside(pulls=source(url, "shop.depth", flows={"completed": "acked"})) as daemon:
        until(lambda: daemon.part("v").up)
        write(url, 'shop.depth{queue.name="b"}', [time.time()], [7])
        until(lambda: (status := daemon.status("b")) and status.last_value == 7)
    assert_array_equal(witness.table(daemon.view.engine, "a"), as_table(*history))
    assert list(daemon.view.events) == Engine(SETTINGS).feed("a", times, values, **flows) != []


@pytest.mark.parametrize(
    ("query", "problem"), [("sum(", "unexpected token"), ("nothing", "matches no series")]
)
def test_a_query_that_gives_nothing_says_why(url, query, problem):
    with Inside(pulls=source(url, query)) as daemon:
        until(lambda: problem in daemon.part("v").problem)
