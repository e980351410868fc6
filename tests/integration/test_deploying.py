"""The Compose file and the Kustomize base, as far as they can be tried without containers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.process.child import Child
from tests.daemons import free_port, get, until
from tests.integration.brokers import redis_server

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def redis_url(installed, tmp_path):
    installed("redis-server")
    with redis_server(tmp_path, port := free_port()):
        yield f"redis://127.0.0.1:{port}"


def rendered(*command, **details):
    return list(yaml.safe_load_all(subprocess.check_output(command, **details)))


def test_composes_daemon_finds_the_shops_queue(installed, redis_url, tmp_path):
    installed("docker-compose")
    environment = os.environ | {"QUEUEWATCH_TOKEN": "sesame"}
    file = EXAMPLES / "compose/compose.yaml"
    [compose] = rendered("docker-compose", "--file", file, "config", env=environment)
    watcher, shop = compose["services"]["queuewatch"], compose["services"]["shop"]
    here = {
        "redis://redis": redis_url,
        "0.0.0.0:9750": "127.0.0.1:0",
        "/var/lib/queuewatch": tmp_path / "state",
        "python": sys.executable,
        "/shop.py": file.with_name("shop.py"),
    }
    run, *arguments = (here.get(word, word) for word in watcher["command"])
    assert run == "run"
    with subprocess.Popen([here[word] for word in shop["entrypoint"]]) as load:
        try:
            given = os.environ | watcher["environment"]
            with Child(*arguments, "--every", "100ms", env=given) as daemon:
                [stream] = until(lambda: get(f"{daemon.http}/api/streams", "sesame"))
            assert load.poll() is None
        finally:
            load.kill()
    assert stream["name"] == "redis/orders/workers"


def test_a_pod_has_valid_settings_and_answers_its_probes(installed, redis_url, tmp_path):
    installed("kubectl")
    objects = rendered("kubectl", "kustomize", EXAMPLES / "kubernetes")
    [settings], [daemons] = (
        [each for each in objects if each["kind"] == kind] for kind in ("ConfigMap", "StatefulSet")
    )
    pod = daemons["spec"]["template"]["spec"]
    [container], sources = pod["containers"], pod["volumes"][0]["projected"]["sources"]
    assert {"configMap": {"name": settings["metadata"]["name"]}} in sources
    mounts = {each["name"]: Path(each["mountPath"]) for each in container["volumeMounts"]}
    assert container["args"] == ["run", "--config", str(mounts["settings"] / "queuewatch.toml")]

    for name, text in (settings["data"] | {"token": "sesame", "broker-url": redis_url}).items():
        (tmp_path / name).write_text(text)
    config = tmp_path / "queuewatch.toml"
    checked = json.loads(CliRunner().invoke(main, ["check", str(config), "--json"]).stdout)
    assert Path(*checked["state"]).is_relative_to(mounts["state"])
    assert checked["http"] == [f"0.0.0.0:{container['ports'][0]['containerPort']}"]
    assert checked["security"] == ["token"]

    # The daemon that is started here talks to loopback alone.
    config.write_text(config.read_text().replace("alertmanager:9093", f"127.0.0.1:{free_port()}"))
    with Child("--config", config, "--state", tmp_path / "state") as daemon:
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert get(daemon.http + container[probe]["httpGet"]["path"])
