"""The stop of a fleet that is large enough to be written to a new file."""

import errno
import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from queuewatch.stream.daemon import saver
from queuewatch.stream.daemon.store import Store, batches
from queuewatch.stream.daemon.store.database import Changes, Database
from queuewatch.stream.engine import Engine
from tests.daemons import SETTINGS, Inside, feed
from tests.fixtures import make_state

NAMES = [f"q{number}" for number in range(7)]


@pytest.fixture(autouse=True)
def few_streams_are_many(monkeypatch):
    monkeypatch.setattr(saver, "_LARGE_FLEET", len(NAMES))
    monkeypatch.setattr(saver, "_FINAL_SLICE", 2)
    monkeypatch.setattr(batches, "_BATCH", 2)


def live(folder, before_stop=lambda: None):
    """Run a daemon and stop it. Returns what it knew, and whether its file was replaced."""
    with Inside(state=folder) as daemon:
        for seed, name in enumerate(NAMES):
            daemon.play(name, *feed(seed=seed))
        first = (folder / "state.sqlite").stat().st_ino
        before_stop()
    assert daemon.view.events
    known = statuses(daemon.view.engine), list(daemon.view.events)
    return known, (folder / "state.sqlite").stat().st_ino != first


def statuses(engine):
    return {name: repr(engine.status(name)) for name in engine.rows}


def stored(folder):
    engine = Engine(SETTINGS)
    with Store(folder) as store:
        store.load(engine)
        return statuses(engine), store.events


def assert_clean(folder):
    assert sorted(file.name for file in folder.iterdir()) == [
        "archive.sqlite",
        "lock",
        "settings.json",
        "state.sqlite",
    ]
    with closing(Database(folder)) as database:
        assert list(database.entries()) == []


def test_the_new_file_has_all_of_the_old_one_and_its_permissions(tmp_path):
    with closing(Database(tmp_path)) as database:
        database.write(Changes(answers={"a": make_state.SILENCE}, marks={"other": 3}))
    (tmp_path / "state.sqlite").chmod(0o640)
    known, replaced = live(tmp_path)
    assert replaced
    assert_clean(tmp_path)
    assert (tmp_path / "state.sqlite").stat().st_mode & 0o777 == 0o640
    with closing(Database(tmp_path)) as database:
        assert make_state.SILENCE in database.answers()
        assert database.marks()["other"] == 3
    assert stored(tmp_path) == known
    with Inside(state=tmp_path) as daemon:
        assert (statuses(daemon.view.engine), list(daemon.view.events)) == known


def test_a_link_to_the_file_stays_a_link(tmp_path):
    Store(tmp_path / "disk").close()
    (tmp_path / "state").mkdir()
    (tmp_path / "state/state.sqlite").symlink_to(tmp_path / "disk/state.sqlite")
    known, replaced = live(tmp_path / "state")
    assert replaced
    assert (tmp_path / "state/state.sqlite").is_symlink()
    assert stored(tmp_path / "disk") == known


def test_a_kill_before_any_statement_or_around_the_renaming_loses_nothing(tmp_path, monkeypatch):
    folder, copies = tmp_path / "state", []
    connect, rename, replace_streams = sqlite3.connect, os.replace, Database.replace_streams

    def copy(*_):
        copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))

    def traced(*arguments, **details):
        sql = connect(*arguments, **details)
        sql.set_trace_callback(copy)
        return sql

    def watched(database, streams):
        database._sql.set_trace_callback(copy)
        monkeypatch.setattr(sqlite3, "connect", traced)
        monkeypatch.setattr(os, "replace", lambda *paths: (copy(), rename(*paths), copy()))
        replace_streams(database, streams)

    monkeypatch.setattr(Database, "replace_streams", watched)
    known, replaced = live(folder)
    monkeypatch.undo()
    assert replaced
    assert sum((each / "state.new").exists() for each in copies) > len(NAMES)
    for each in copies:
        assert stored(each) == known
        assert not (each / "state.new").exists()


@pytest.mark.parametrize("call", ["chown", "fsync", "replace"])
def test_if_the_system_refuses_a_new_file_the_streams_are_saved_in_place(
    tmp_path, monkeypatch, call
):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    known, replaced = live(tmp_path, lambda: monkeypatch.setattr(os, call, refuse))
    assert not replaced
    assert_clean(tmp_path)
    assert stored(tmp_path) == known


def test_a_disk_that_fills_during_the_new_file_has_the_streams_saved_in_place(
    tmp_path, monkeypatch, caplog
):
    connect = sqlite3.connect

    def small(path, **details):
        sql = connect(path, **details)
        if str(path).endswith(".new"):
            sql.execute("PRAGMA max_page_count = 10")
        return sql

    with monkeypatch.context() as patch:
        known, replaced = live(tmp_path, lambda: patch.setattr(sqlite3, "connect", small))
    assert not replaced
    assert "disk is full" in caplog.text
    assert_clean(tmp_path)
    assert stored(tmp_path) == known


def test_a_file_that_another_program_has_open_is_not_replaced(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as backup:
        known, replaced = live(tmp_path, lambda: backup.execute("SELECT * FROM marks").fetchall())
    assert not replaced
    assert stored(tmp_path) == known
