import subprocess
import time

import numpy as np
import pytest

from examples.redis_queue import servers
from queuewatch.process.child import Child
from queuewatch.stream.daemon.setup.plan import Limits, Query, Scrape, Url, Webhook
from tests.daemons import FLAGS, Inside, Server, expected, feed, get, raw_socket, send, until

# A gap that is shorter than Prometheus's lookback, which would fill it with invented samples.
GAP = range(3_500, 3_700)
TOKEN = "sesame"


@pytest.fixture(scope="module")
def history():
    """More than one page of samples, which end twenty minutes ago."""
    whole = feed(start=float(round(time.time()) - 16_200))
    return tuple(np.delete(column, GAP) for column in whole)


@pytest.fixture(scope="module")
def watched():
    with Child(*FLAGS) as daemon:
        yield daemon


@pytest.fixture(scope="module")
def url(installed, history, watched, tmp_path_factory):
    installed("prometheus", "promtool")
    folder = tmp_path_factory.mktemp("prometheus")
    lines = [f'depth{{queue="a"}} {value} {at}' for at, value in zip(*history, strict=True)]
    lines += [f'depth{{queue="gone"}} 1 {at}' for at in history[0][:100]]
    (folder / "history").write_text("\n".join([*lines, "# EOF\n"]))
    command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "history", "data"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    job = {
        "job_name": "qw",
        "static_configs": [{"targets": [watched.http.removeprefix("http://")]}],
    }
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    with servers.prometheus(folder, config) as url:
        yield url


def query(url, text, **details):
    return (
        Query(url=Url(url), name="p", query=text, **{"backfill": 86_400, "delay": 1, **details}),
    )


@pytest.mark.parametrize("response_size", [2**26, 20_000])
def test_a_selector_is_backfilled_sample_for_sample_and_old_alarms_page_nobody(
    url, history, response_size
):
    with Server() as hook:
        plan = {
            "receivers": (Webhook(url=Url(hook.url), name="h"),),
            "limits": Limits(response_size=response_size),
        }
        with Inside(pulls=query(url, 'depth{queue="a"}'), **plan) as daemon:
            until(lambda: daemon.part("p").up)
            until(lambda: len(daemon.view.archive.read('depth{queue="a"}')) == len(history[0]))
    assert daemon.view.samples == len(history[0])
    assert list(daemon.view.events) == expected('depth{queue="a"}', *history)
    assert hook.accepted == []


def test_an_expression_is_paged_at_the_servers_own_scrape_interval(url, history):
    text = 'sum by (queue) (last_over_time(depth{queue="a"}[999ms]))'
    with Inside(pulls=query(url, text, stream="q/{queue}")) as daemon:
        until(lambda: daemon.part("p").up)
    assert daemon.view.samples == len(history[0])
    assert list(daemon.view.events) == expected("q/a", *history)


def test_series_that_ended_long_ago_are_left_out(url):
    until(lambda: get(f"{url}/api/v1/query?query=up")["data"]["result"])
    with Inside(
        pulls=query(url, '{__name__=~"depth|up",queue=~"gone|"}', stream="{__name__}")
    ) as daemon:
        until(lambda: daemon.status("up"))
    assert list(daemon.view.engine.rows) == ["up"]


def test_live_samples_come_once_each_through_a_restart(url, tmp_path):
    plan = {"pulls": query(url, "up", stream="up", delay=2), "state": tmp_path}
    count = 0
    for _ in range(2):
        with Inside(**plan) as daemon:
            until(
                lambda count=count: (status := daemon.status("up")) and status.samples > count + 1
            )
        status = daemon.view.engine.status("up")
        count = status.samples
    [series] = get(f"{url}/api/v1/query?query=up[1h]&time={status.last_time}")["data"]["result"]
    assert (status.samples, status.late) == (len(series["values"]), 0)


def test_a_bad_query_shows_the_servers_reason(url):
    with Inside(pulls=query(url, "sum(")) as daemon:
        until(lambda: "parse error" in daemon.part("p").problem)


def test_prometheus_reads_our_metrics_and_we_read_its(url, watched):
    name = 'a "b"\\\n<c>'
    with raw_socket(watched.listen) as socket:
        socket.send_multipart([name.encode(), b'{"value": 1}'])
    found = until(
        lambda: get(f"{url}/api/v1/query?query=queuewatch_stream_state")["data"]["result"]
    )
    assert found[0]["metric"]["stream"] == name
    everything = Scrape(url=Url(f"{url}/metrics"), name="s", metrics=("*",), every=1)
    with Inside(pulls=(everything,)) as daemon:
        until(lambda: daemon.part("s").up)
        assert until(lambda: daemon.status("go_goroutines")).last_value > 0


def test_prometheus_scrapes_the_daemon_with_the_token(installed, tmp_path):
    installed("prometheus", "promtool")
    name = 'orders\\eu\n"ü"'
    (tmp_path / "token").write_text(TOKEN)
    with Child("--token-file", tmp_path / "token", *FLAGS) as daemon:
        send(daemon.listen, name, *feed())
        target = {"static_configs": [{"targets": [daemon.http.removeprefix("http://")]}]}
        jobs = [
            {"job_name": job, "authorization": {"credentials": token}, **target}
            for job, token in (("right", TOKEN), ("wrong", "guess"))
        ]
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}
        with servers.prometheus(tmp_path, config) as url:

            def series(query):
                return get(f"{url}/api/v1/query?query={query}")["data"]["result"]

            until(lambda: len(series("up")) == 2 and series("queuewatch_stream_state"))
            up = {each["metric"]["job"]: each["value"][1] for each in series("up")}
            assert up == {"right": "1", "wrong": "0"}
            assert series("queuewatch_stream_state")[0]["metric"]["stream"] == name
        text = get(f"{daemon.http}/metrics", TOKEN)
        subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
