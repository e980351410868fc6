import csv
import json

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from queuewatch.cli.main import main
from queuewatch.stream.daemon.archive import Archive
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.files import ReadOptions, read
from tests.daemons import FLAGS, PATIENCE, until
from tests.on_call import Served
from tests.outages import RESTARTS, STOPS, outage

NAMES = [
    *("=1+1", "+x", "-x", "@x", "\t=x", "'x", "''", "'", "007", "1.50", "NA", " padded "),
    *('a,"b";c', "#note", "total", "orders_arrived", "2024-01-01", "e\u0301", "\xe9", "a[1]"),
]


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture
def folder(tmp_path):
    with Archive(tmp_path) as archive:
        for number, name in enumerate(NAMES):
            times = 1.7e9 + np.arange(30) + number / 7
            flows = {"lost": np.where(np.arange(30) % 2, 1.234, np.nan)} if number % 2 else {}
            archive.add_feed(name, times, np.arange(30.0) * number / 3, flows)
        archive.flush()
    return tmp_path


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_every_name_and_figure_reads_back_as_itself(folder, kind):
    assert run("export", "--state", folder, "--output", folder / f"out.{kind}").exit_code == 0
    feeds = read(folder / f"out.{kind}").feeds
    assert sorted(feed.name for feed in feeds) == sorted(NAMES)
    with Archive.reading(folder) as archive:
        for feed in feeds:
            kept = archive.read(feed.name)
            np.testing.assert_equal(
                (feed.times, feed.values, feed.flows), (kept.times, kept.values, kept.flows)
            )
    [chosen] = read(folder / f"out.{kind}", ReadOptions(columns=("=1+1",))).feeds
    assert chosen.name == "=1+1"


def test_no_name_is_a_formula_to_a_spreadsheet(folder):
    rows = csv.DictReader(run("export", "--state", folder, "-o", "-").stdout.splitlines())
    assert {row["stream"][0] for row in rows} == {*"'Natoe\xe9"}


def test_streams_and_times_are_chosen(folder):
    flags = "--match", "a[1]", "--match", "=*", "--since", "2023-11-14T23:13:30+01:00"
    run("export", "--state", folder, "-o", folder / "a.parquet", *flags, "--until", 1.7e9 + 20)
    table = pl.read_parquet(folder / "a.parquet")
    assert set(table["stream"]) == {"a[1]", "=1+1"}
    assert (table["time"].min(), table["time"].max()) == (1.7e9 + 10, 1.7e9 + 20)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--match", "none"], "no sample is kept"),
        (["--since", "1h"], "no sample is kept"),
        (["--since", "yesterday"], "is not a time"),
        (["--since", "5", "--until", "4"], "later than --until"),
        (["--http", "9"], "not both"),
        (["--state", "nowhere"], "has no archive"),
        (["-o", "nowhere/a.csv"], "no folder"),
        (["-o", "archive.sqlite"], "exists"),
    ],
)
def test_what_cannot_be_done_is_named_and_leaves_no_file(folder, monkeypatch, flags, cause):
    monkeypatch.chdir(folder)
    result = run("export", "--state", ".", "-o", "out.csv", *flags)
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert [file.name for file in folder.iterdir()] == ["archive.sqlite"]


def test_replaying_an_export_gives_the_daemons_events(tmp_path):
    times, values, flows = outage(RESTARTS + 3_600)
    state, files = tmp_path / "state", [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    with Served(state=state) as daemon, Sender(daemon.listen, wait=PATIENCE) as sender:
        sender.send("=q", times, values, **flows)
        sender.send("=q", times[100:200], values[100:200] + 1e6)  # Sent again, and dropped.
        sender.send("plain", times, values)
        until(lambda: (status := daemon.status("plain")) and status.last_time == times[-1])
        daemon.settle()
        events = daemon.ask("events").body
        run("export", "--http", daemon.port, "-o", files[0])
        until(lambda: not daemon.view.archive.waiting)
        run("export", "--state", state, "-o", files[1])
    run("export", "--state", state, "-o", files[2])
    assert len({file.read_bytes() for file in files}) == 1
    replayed = map(json.loads, run("replay", files[0], "--json", *FLAGS).stdout.splitlines())
    assert any(STOPS < event["time"] < RESTARTS for event in events)
    assert {each["id"]: each for each in replayed} == {each["id"]: each for each in events}


def test_a_replay_fills_the_archive_once_and_within_the_files_limits(tmp_path):
    times, values, _ = outage(STOPS)
    pl.DataFrame({"time": times, "q": values}).write_csv(tmp_path / "in.csv")
    (tmp_path / "q.toml").write_text('[history]\nkeep = "1h"')
    for _ in range(2):
        run("replay", tmp_path / "in.csv", "--state", tmp_path / "all")
    run("replay", tmp_path / "in.csv", "--state", tmp_path / "few", "--config", tmp_path / "q.toml")
    with Archive.reading(tmp_path / "all") as whole, Archive.reading(tmp_path / "few") as few:
        np.testing.assert_array_equal(whole.read("q").values, values)
        assert times[-1] - few.read("q").times[0] == pytest.approx(3_600, abs=30)
