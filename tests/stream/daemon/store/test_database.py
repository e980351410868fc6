import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.store import Store
from queuewatch.stream.daemon.store.database import Changes, Database, Entry, StoreError
from queuewatch.stream.engine import Engine
from tests.daemons import SETTINGS, Inside, feed, send, until
from tests.fixtures import make_state


@pytest.fixture
def file(tmp_path):
    engine = Engine(SETTINGS)
    with Store(tmp_path) as store:
        store.save(engine, engine.feed("q", *feed()))
    return tmp_path / "state.sqlite"


def read(folder):
    engine = Engine(SETTINGS)
    with Store(folder) as store:
        store.load(engine)
    return engine.dump("q")


def run(file, statement):
    with closing(sqlite3.connect(file)) as sql, sql:
        sql.execute(statement)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda file: file.write_bytes(b""), "damaged"),
        (lambda file: file.write_bytes(b"not a database" * 500), "damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:9_000]), "damaged"),
        (lambda file: run(file, "UPDATE streams SET state = substr(state, 1, 99)"), "damaged"),
        (lambda file: run(file, "UPDATE streams SET state = 'text'"), "damaged"),
        (lambda file: run(file, "UPDATE events SET event = '{}'"), "damaged"),
        (lambda file: run(file, "DROP TABLE journal"), "damaged"),
        (lambda file: run(file, "PRAGMA user_version = 3"), "format 3, newer.*Upgrade"),
        (lambda file: run(file, "PRAGMA application_id = 0"), "not a queuewatch state"),
    ],
)
def test_an_unusable_file_is_explained_and_left_as_it_is(file, harm, message):
    harm(file)
    before = file.read_bytes()
    with pytest.raises(InputError, match=message):
        read(file.parent)
    assert file.read_bytes() == before


def test_a_flipped_bit_is_refused_or_leaves_the_stream_whole(file):
    whole, state = file.read_bytes(), read(file.parent)
    used = [at for at, byte in enumerate(whole) if byte]
    rng, refused = random.Random(1), 0
    for _ in range(300):
        harmed = bytearray(whole)
        harmed[rng.choice(used)] ^= 1 << rng.randrange(8)
        file.write_bytes(harmed)
        engine = Engine(SETTINGS)
        try:
            with Store(file.parent) as store:
                store.load(engine)
        except InputError:
            refused += 1
        else:
            assert "q" not in engine or engine.dump("q") == state
        assert file.read_bytes() == harmed
    assert refused > 100


def test_a_folder_has_one_user_at_a_time(file):
    with Store(file.parent), pytest.raises(InputError, match="in use"):
        Store(file.parent)
    assert read(file.parent)


def test_a_file_is_not_a_folder(file):
    with pytest.raises(InputError, match="needs a folder"):
        Store(file)


def test_a_full_disk_fails_the_whole_transaction_and_no_other(file):
    state = read(file.parent)
    changes = Changes(removed=[1], entries=[Entry(1, "tick", 0, random.Random(1).randbytes(10**6))])
    with closing(Database(file.parent)) as database:
        database._sql.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            database.write(changes)
    assert read(file.parent) == state


def test_format_1_still_opens_and_goes_on(tmp_path):
    """The fixture is never remade once released: every later version must pass this."""
    folder = shutil.copytree(Path(make_state.__file__).with_name("state-1"), tmp_path / "state")
    times, values = make_state.levels()
    with Inside(state=folder) as daemon:
        assert [(e.stream, e.type) for e in daemon.view.events][:1] == [("alarmed", "alarm")]
        for name in ("snapshot", "journal"):
            status = daemon.status(name)
            assert (status.samples, status.progress) == (make_state.STORED, 1)
            send(daemon.listen, name, times, values)
            alarm = until(lambda name=name: [e for e in daemon.view.events if e.stream == name])[0]
            assert (alarm.type, alarm.direction) == ("alarm", "up")
            assert make_state.STEP <= alarm.time < make_state.STEP + 500
