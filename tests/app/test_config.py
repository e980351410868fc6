import dataclasses
import json
import random
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.config import Flags, load_plan, load_rules
from queuewatch.config.file import _KEYS
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.addresses import is_local
from queuewatch.stream.settings import Settings

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "examples/queuewatch.toml"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.delenv("QUEUEWATCH_TOKEN", raising=False)

    def write(text):
        (tmp_path / "q.toml").write_text(text)
        return tmp_path / "q.toml"

    return write


def test_flags_beat_rules_and_rules_beat_defaults(write):
    path = write("""
        [defaults]
        learn = "1h"
        min_level = 10
        interval = 15
        [[streams]]
        match = "orders*"
        learn = "2d"
        min_level = "auto"
        interval = "1m"
        [[streams]]
        match = "o*"
        min_level = 7
    """)
    rules = load_rules(path, {"interval": 5.0})
    assert rules("orders/eu") == Settings(learn=172_800, interval=5)
    assert rules("offers") == Settings(learn=3_600, min_level=7, interval=5)
    assert rules("mail") == Settings(learn=3_600, min_level=10, interval=5)


def test_limits_and_recurring_backlogs_are_set_by_stream(write):
    path = write("""
        [defaults]
        recurring = "alarm"
        max_length = 100
        max_wait = "1h30m"
        [[streams]]
        match = "batch"
        recurring = "learn"
        max_length = "auto"
    """)
    assert load_rules(path, {})("mail") == Settings(
        recurring="alarm", max_length=100, max_wait=5_400
    )
    assert load_rules(path, {"max_wait": 60.0})("batch") == Settings(max_wait=60)


def test_quiet_periods_follow_each_streams_zone(write):
    path = write(
        '[defaults]\nquiet = [2026-12-25]\n[[streams]]\nmatch = "jp"\ntimezone = "Asia/Tokyo"'
    )
    rules = load_rules(path, {})
    midnight = datetime(2026, 12, 25, tzinfo=UTC).timestamp()
    assert rules("uk").quiet == ((midnight, midnight + 86_400),)
    assert rules("jp").quiet[0][0] == midnight - 9 * 3_600


def test_by_default_everything_is_on_loopback_with_the_stated_limits(write):
    plan = load_plan(None, Flags())
    assert all(map(is_local, [*plan.listen, *plan.publish, plan.http[0]]))
    limits = plan.limits
    assert (limits.message_size, limits.name_size, limits.streams) == (4 * 2**20, 1_024, 200_000)


def test_a_daemon_with_a_source_opens_only_what_is_named(write):
    plan = load_plan(
        write('state = "kept"\n[zeromq]\nlisten = "1"'), Flags(listen=("localhost:2",))
    )
    assert (plan.listen, plan.publish, plan.http) == (("tcp://127.0.0.1:2",), (), None)
    assert plan.state == write("").parent / "kept"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[defaults", "not valid TOML"),
        ("a = " + "[" * 5_000, "not valid TOML"),
        ("[limit]", "limit: unknown key; did you mean limits?"),
        ('learn = "1h"', "learn: unknown key; it belongs in another table"),
        ('[defaults]\nlern = "1h"', "defaults.lern: unknown key; did you mean learn?"),
        ('[defaults]\nlearn = "soon"', "defaults.learn: 'soon' is not a duration"),
        ("[defaults]\nlearn = true", "defaults.learn: 'True' is not a duration"),
        ("[defaults]\ninterval = 0", "defaults.interval: interval must be more than zero"),
        ("[defaults]\nmin_level = nan", "defaults.min_level: min_level must be a finite"),
        ('[defaults]\nseasons = "yearly"', "defaults.seasons: invalid"),
        ('[defaults]\nquiet = ["Xmas"]', "defaults.quiet: 'Xmas' is not a period"),
        ('[[streams]]\nmatch = "a"\ntimezone = "Mars"', "streams[0].timezone: unknown time zone"),
        ("[[streams]]\nlearn = 1", "streams[0].match: this key is required"),
        ("[streams]\nlearn = 1", "streams: expected `array`, got a table"),
        ("[limits]\nstreams = 0", "limits.streams: expected `int` >= 1"),
        ('[limits]\nmessage_size = "big"', "limits.message_size: 'big' is not a size"),
        ('[zeromq]\nlisten = "udp://a:1"', "zeromq.listen: 'udp://a:1' is not an endpoint"),
        ('[zeromq]\nsecret_key = "k"', "CURVE needs both"),
        ('[zeromq]\nsecret_key = "q.toml"\nallowed_keys = ["."]', "not a key file"),
        ('[http]\naddress = "a:99999"', "http.address: 'a:99999' is not an address"),
        ('[http]\ntoken = { file = "absent" }', "absent: No such file"),
        ('[http]\ntoken = { env = "QW_UNSET" }', "http.token: the environment variable QW_UNSET"),
        ("[[webhook]]", "webhook[0].url: this key is required"),
        ('[[webhook]]\nurl = "ftp://a"', "webhook[0].url: expected a URL"),
        ('[[webhook]]\nurl = "http://a"\nname = "w"\n' * 2, "webhook[1].name: 'w' is already"),
        ('[[alertmanager]]\nurl = "http://a"\nlabels = { "a.b" = "c" }', "alertmanager[0].labels"),
        ('[[scrape]]\nurl = "http://a"\nmetrics = ["m"]\nevery = 0', "scrape[0].every: must be"),
    ],
    ids=lambda value: value[:30],
)
def test_check_names_the_key_and_the_cause(write, text, message):
    result = CliRunner().invoke(main, ["check", str(write(text))])
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    "text",
    [
        '[http]\ntoken = "hunter2"',
        '[[webhook]]\nurl = "https://me:hunter2@a/"',
        '[[webhook]]\nurl = { env = "QW_SECRET" }',
        '[http]\ntoken = { env = "QW_SECRET" }',
    ],
)
def test_a_misplaced_or_bad_secret_is_refused_without_being_shown(write, monkeypatch, text):
    monkeypatch.setenv("QW_SECRET", "hunter2 hunter2")
    with pytest.raises(InputError) as refused:
        load_plan(write(text), Flags())
    assert "hunter2" not in str(refused.value)


def test_secrets_are_read_and_stay_hidden(write, monkeypatch):
    monkeypatch.setenv("QW_SECRET", "https://chat.example/hunter2")
    path = write('[http]\ntoken = { file = "token" }\n[[webhook]]\nurl = { env = "QW_SECRET" }')
    (path.parent / "token").write_text("hunter3\n")
    plan = load_plan(path, Flags())
    assert plan.token.reveal() == "hunter3"
    assert plan.receivers[0].url.reveal() == "https://chat.example/hunter2"
    assert "hunter" not in repr(plan) + CliRunner().invoke(main, ["check", str(path)]).output


def test_the_sample_is_valid_as_it_is():
    result = CliRunner().invoke(main, ["check", str(SAMPLE), "--json"])
    assert json.loads(result.stdout)["sources"] == ["tcp://127.0.0.1:9751"]


@pytest.fixture
def whole_sample(write, monkeypatch):
    """The sample with every commented setting switched on, and the files that it names."""
    path = write(re.sub(r"(?m)^#(?=[\w\[])", "", SAMPLE.read_text()))
    monkeypatch.chdir(path.parent)
    assert CliRunner().invoke(main, ["keys", "daemon", "clients/app"]).exit_code == 0
    Path("token").write_text("secret")
    Path("chat-url").write_text("https://chat.example/hook")
    return path


def test_the_samples_comments_are_valid_too(whole_sample):
    plan = load_plan(whole_sample, Flags())
    assert [pull.name for pull in plan.pulls] == ["prometheus", "scrape", "redis"]
    assert [receiver.name for receiver in plan.receivers] == ["alertmanager", "chat"]
    assert plan.curve and plan.token
    assert plan.limits == load_plan(None, Flags()).limits


def test_a_mangled_file_is_read_or_refused(whole_sample):
    lines = [line for line in whole_sample.read_text().splitlines() if line[:1] not in "#"]
    odd = ["0", "-1", "1e400", "nan", "9" * 30, '""', '"\\u0000"', "[]", "[[1]]", "{}", "true"]
    odd += [
        "2026-01-01",
        "00:00:00",
        '"http://["',
        "{ file = 1 }",
        '{ env = "\\u0000" }',
        '"."',
        "[0, 1]",
    ]
    rng, refused = random.Random(1), 0
    for _ in range(600):
        mangled = list(lines)
        at = rng.choice([at for at, line in enumerate(lines) if "=" in line])
        mangled[at] = f"{lines[at].partition('=')[0]}= {rng.choice(odd)}"
        whole_sample.write_text("\n".join(mangled))
        try:
            load_plan(whole_sample, Flags())
        except InputError:
            refused += 1
    assert 300 < refused < 600


def test_every_key_is_in_the_manual():
    pages = "configuration.md", "sources.md"
    manual = "".join((ROOT / "docs" / page).read_text() for page in pages)
    keys = _KEYS | {field.name for field in dataclasses.fields(Settings)}
    assert {key for key in keys if not re.search(rf"[`\[]{key}[`\]]", manual)} == set()
