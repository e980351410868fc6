import re
import shlex
import sys
import tomllib
from pathlib import Path
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.config import Flags, load_plan
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.brokers import BROKERS
from queuewatch.stream.daemon.sources.brokers.contract import explain

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/sources.md").read_text()


def typed(*urls, **flags):
    return load_plan(None, Flags(brokers=urls, **flags))


def written(tmp_path, text, **flags):
    (tmp_path / "q.toml").write_text(text)
    return load_plan(tmp_path / "q.toml", Flags(**flags))


def test_a_url_alone_serves_the_page_and_opens_nothing_else():
    plan = typed("redis://localhost")
    assert (plan.http, plan.listen, plan.publish) == (("127.0.0.1", 9750), (), ())
    assert [(each.name, each.stream_of("q")) for each in plan.pulls] == [("redis", "redis/q")]


def test_every_url_and_table_in_the_manual_is_valid(tmp_path, monkeypatch):
    urls = re.findall(r"queuewatch run (\w+://[^`]*)`", MANUAL)
    kinds = {"kafka", "rabbitmq", "redis", "sqs", "nats"}
    assert {each.kind for each in typed(*urls).pulls} == kinds
    tables = re.findall(r"```toml\n(\[\[(?:kafka|redis|postgres).*?)```", MANUAL, re.DOTALL)
    monkeypatch.setenv("PGPASSWORD", "two words")
    (tmp_path / "kafka-password").write_text("two words\n")
    pulls = written(tmp_path, "".join(tables)).pulls
    assert [each.login()[1] for each in pulls] == 2 * ["two words"]


def test_a_urls_options_are_the_tables_keys_or_the_clients():
    kafka, redis = typed(
        "kafka://a:1,[::1]:2?partitions&ignore=*/x&ignore=*/y&security.protocol=SSL&every=1m",
        "rediss://h/2?lists=jobs:*&ssl_ca_certs=/ca.pem",
    ).pulls
    assert (kafka.partitions, kafka.every, kafka.url.hosts) == (True, 60, "a:1,[::1]:2")
    assert [kafka.wants(queue) for queue in ("g/x", "g/y", "g/z")] == [False, False, True]
    assert kafka.settings["security.protocol"].reveal() == "SSL"
    assert (redis.lists, redis.url.reveal()) == (("jobs:*",), "rediss://h/2?ssl_ca_certs=/ca.pem")


def test_every_overrides_the_file_but_not_what_the_server_can_do(tmp_path):
    text = '[[redis]]\nurl = "redis://a"\nevery = "1m"\n[[rabbitmq]]\nurl = "rabbitmq://a"'
    pulls = written(tmp_path, text, brokers=("redis://b",), every=1.0).pulls
    assert [(each.name, each.interval, each.stream_of("q")) for each in pulls] == [
        ("rabbitmq", 5, "rabbitmq/q"),
        ("redis", 1, "redis/q"),
        ("redis-2", 1, "redis-2/q"),
    ]


def test_a_password_comes_from_the_url_then_the_file_then_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("QUEUEWATCH_PASSWORD", "third")
    (file := tmp_path / "password").write_text("second\n")
    pulls = typed("redis://me:fir%2Fst@a", "redis://b", password_file=file).pulls
    assert [each.login() for each in pulls] == [("me", "fir/st"), ("", "second")]
    assert typed("redis://b").pulls[0].login() == ("", "third")


@pytest.mark.parametrize(
    ("url", "problem"),
    [
        ("queuewatch.toml", "goes after --config"),
        ("amqp://me:hunter2@host", "management API"),
        ("redis://me:hunter2@", "such as redis://"),
        ("redis://:hunter2@host:port", "such as redis://"),
        ("redis://me:hunter2", "such as redis://"),
        ("redis://me:1/hunter2@host", "as %2F"),
        ("redis://me:1?hunter2@host", "as %2F"),
        ("redis://:hunter2@[host", "not a URL"),
        ("redis://host/zero", "such as redis://"),
        ("redis://host?list=jobs", "unknown option, 'list'"),
        ("redis://host?stream=jobs", "needs {queue}"),
        ("redis://host?every=0", "every: must be between"),
        ("kafka://a:9092,", "such as kafka://"),
        ("postgres://me:hunter2@host/shop", "query: this key is required"),
        ("kafka://h?sasl.jaas.config=hunter2", "Java JAAS configuration is not supported"),
        ("kafka://h?socket.timeout.ms=soon", "socket.timeout.ms"),
        ("kafka://h?ssl.truststore.typ=JKS", "No such configuration property"),
        ("kafka://h?security.protocol=SASL_SSL&sasl.mechanism=AWS_MSK_IAM", 'set iam = "REGION"'),
        ("kafka://b-1.c.kafka.eu-west-1.amazonaws.com:9098", 'set iam = "REGION"'),
        ("kafka://h?sasl.mechanisms=OAUTHBEARER", "OAUTHBEARER needs"),
        ("kafka://h?sasl.mechanism=OAUTHBEARER&sasl.oauthbearer.method=oidc", "OAUTHBEARER needs"),
        ("kafka://me:hunter2@h?sasl.mechanism=SCRAM", "must be one of PLAIN"),
        ("kafka://me@h", "PLAIN needs a `username` and a `password`"),
        ("kafka://h?iam=true", "iam: expected"),
        ("redis://:hunter2@h?ssl_ca_certs=/ca.pem", "TLS needs rediss://"),
        ("rediss://:hunter2@h?ssl_ca_cert=/ca.pem", "ssl_ca_cert"),
        ("postgres://me:hunter2@h/db?query=q&ssl_mode=require", "ssl_mode"),
        ("sqs://eu-west-1?endpoint=localhost:4566", "must be a URL"),
        ("sqs://KEY@eu-west-1", "needs its secret key"),
        ("sqs://sqs.eu-west-1.amazonaws.com/1/q", "such as sqs://eu-west-1"),
    ],
)
def test_a_bad_url_is_explained_and_not_quoted(url, problem):
    with pytest.raises(InputError, match=re.escape(problem)) as refused:
        typed(url)
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ('[[redis]]\nurl = "redis://:hunter2@h"', "redis[0].url: a password does not belong"),
        ('[[redis]]\nurl = "redis://h"\npassword = "hunter2"', "a secret does not belong"),
        ('[[postgres]]\nurl = "postgres://h?password=hunter2"', "a password does not belong"),
        ('[[kafka]]\nurl = "kafka://h"\nsettings."sasl.password" = "hunter2"', "is a secret"),
        ('[[kafka]]\nurl = "kafka://h"\nsettings.sasl.password = "hunter2"', "in quotes"),
        ('[[kafka]]\nurl = "redis://h"', "kafka[0]: expected a URL such as kafka://"),
        ('[[kafka]]\nurl = "kafka://h"\npartition = true', "did you mean partitions?"),
    ],
)
def test_a_bad_table_is_explained_and_not_quoted(tmp_path, table, problem):
    with pytest.raises(InputError, match=re.escape(problem)) as refused:
        written(tmp_path, table)
    assert "hunter2" not in str(refused.value)


@given(
    st.sampled_from(["redis", "kafka", "rabbitmqs", "postgres", "x"]),
    st.text("@:/?#[]%&=, é\n", max_size=3),
    st.text("@:/?#[]%&=,", max_size=2),
    st.booleans(),
)
def test_a_password_is_never_shown_however_it_breaks_the_url(scheme, before, after, escaped):
    password = f"{before}hunter2{after}"
    url = f"{scheme}://me:{quote(password, safe='') if escaped else password}@host?name=n"
    try:
        [broker] = typed(url + "&query=q" * (scheme == "postgres")).pulls
    except InputError as error:
        assert not escaped or scheme == "x"
        shown = str(error)
    else:
        shown = repr(broker) + explain(f"cannot connect to {url} with {password}", broker)
    assert "hunter2" not in shown


@pytest.mark.parametrize("table", [table for table in BROKERS if table.client])
def test_a_missing_client_gets_the_command_that_installs_its_extra(table, monkeypatch):
    monkeypatch.setitem(sys.modules, table.client[0], None)
    with pytest.raises(InputError) as refused:
        typed(table.example + "?query=q" * (table.kind == "postgres"))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert shlex.join([sys.executable, "-m", "pip", "install", *extras[table.kind]]) in str(
        refused.value
    )
    assert f'".[{table.kind}]"' in str(refused.value)


def test_iam_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(InputError, match=re.escape('pip install ".[msk]"')):
        typed("kafka://h?iam=eu-west-1")


@pytest.mark.parametrize(
    ("text", "roles"),
    [
        ("", ["dead_letter", "work"]),
        ('[[streams]]\nmatch = "*"\nmin_level = 3', ["dead_letter", "work"]),
        ('[[streams]]\nmatch = "sug*"\nrole = "work"', ["work", "work"]),
        ('[[streams]]\nmatch = "other"\nrole = "dead_letter"', ["dead_letter", "dead_letter"]),
        ('[defaults]\nrole = "work"', ["work", "work"]),
        ('[defaults]\nrole = "work"\n[[streams]]\nmatch = "*"\nmin_level = 3', ["work", "work"]),
    ],
)
def test_a_role_that_the_user_states_wins_over_a_suggested_one(tmp_path, text, roles):
    rules = written(tmp_path, text).rules.with_suggestions(["dead_letters/suggested", "clock"])
    assert [rules(name).role for name in ("suggested", "other")] == roles
