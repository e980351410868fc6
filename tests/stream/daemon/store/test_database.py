import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.archive import Archive
from queuewatch.stream.daemon.setup.in_force import load_in_force
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.daemon.store import Store
from queuewatch.stream.daemon.store.database import Changes, Database, Entry, StoreError
from queuewatch.stream.engine import Engine
from tests.daemons import PATIENCE, SETTINGS, Inside, feed, send, until
from tests.fixtures import make_state
from tests.on_call import Served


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
        (lambda file: run(file, "ALTER TABLE answers RENAME id TO ie"), "damaged"),
        (lambda file: run(file, "UPDATE events SET raised = 'noon'"), "damaged"),
        (lambda file: run(file, "PRAGMA user_version = 0"), "damaged"),
        (lambda file: run(file, "PRAGMA user_version = 4"), "format 4, newer.*Upgrade"),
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


def test_a_flipped_bit_in_the_schema_is_named_as_damage_or_does_no_harm(file):
    whole, rng, refused = file.read_bytes(), random.Random(2), 0
    schema = range(whole.index(b"CREATE "), 4_096)
    for at, bit in [(18, 2), *((rng.choice(schema), rng.choice([0, 5, 7])) for _ in range(150))]:
        harmed = bytearray(whole)
        harmed[at] ^= 1 << bit
        file.write_bytes(harmed)
        try:
            database = Database(file.parent)
        except StoreError as error:
            assert "is damaged" in str(error)
            refused += 1
            continue
        with closing(database):
            database.write(Changes(records=database.records(), answers={"a": make_state.SILENCE}))
            assert database.answers() == [make_state.SILENCE]
    assert refused > 100


def test_a_daemon_refuses_damage_that_no_reading_would_meet(file):
    harmed = bytearray(file.read_bytes())
    harmed[39] ^= 8  # The number of free pages.
    file.write_bytes(harmed)
    with pytest.raises(StoreError, match="is damaged"), Inside(state=file.parent):
        pass
    assert file.read_bytes() == harmed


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


def fixture_of(number, tmp_path):
    """A fixture is never remade once released: every later version must open it."""
    return shutil.copytree(
        Path(make_state.__file__).with_name(f"state-{number}"), tmp_path / "state"
    )


def format_of(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as sql:
        return sql.execute("PRAGMA user_version").fetchone()[0]


def test_format_1_becomes_format_3_at_the_first_write_and_keeps_everything(tmp_path):
    def contents():
        states = [(stream, database.state(stream.id)) for stream in database.streams()]
        return states, list(database.entries()), database.records(), database.marks()

    folder = fixture_of(1, tmp_path)
    with closing(Database(folder)) as database:
        before = contents()
        assert database.answers() == []
    assert format_of(folder) == 1
    with closing(Database(folder)) as database:
        database._sql.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="disk is full"):
            database.write(Changes())
    assert format_of(folder) == 1
    with closing(Database(folder)) as database:
        database.write(Changes(answers={"a": make_state.SILENCE}))
    with closing(Database(folder)) as database:
        assert (contents(), database.answers()) == (before, [make_state.SILENCE])
    assert format_of(folder) == 3


def test_format_3_keeps_its_samples_its_routes_and_its_settings(tmp_path):
    folder = fixture_of(3, tmp_path)
    with Archive.reading(folder) as archive:
        assert archive.query("SELECT DISTINCT tier FROM blocks ORDER BY 1") == [(0,), (1,), (2,)]
        kept = dict(archive.each(archive.names()))
    times, lengths, flows = make_state.flows()
    wanted = {"time": times, "value": lengths, **flows}
    for name, column in wanted.items():
        assert list(kept["flows"][name]) == list(column[: make_state.STORED])
    assert list(kept["journal"].values) == list(make_state.levels()[1][: make_state.STORED])
    assert kept["journal"]["usual_low"][-1] < 20 < kept["journal"]["usual_high"][-1]
    with closing(Database(folder)) as database:
        assert {record.sinks for record in database.records()} == {(make_state.SINK,)}
        assert [verdict for _, verdict in database.answers()[1].earlier] == ["acknowledged"]
    rules, [sink] = load_in_force(folder)
    assert (rules("q").learn, sink.name) == (3_000, make_state.SINK)


@pytest.mark.parametrize("number", [2, 3, None])
def test_a_format_keeps_its_open_incident_and_its_answers(tmp_path, number):
    folder = fixture_of(number, tmp_path) if number else tmp_path / "new"
    if not number:
        make_state.main(folder)
    times, lengths, flows = make_state.flows()
    with Served(state=folder) as daemon:
        [incident] = daemon.ask("incidents?stream=flows").body
        assert (incident["verdict"], incident["length"]) == ("real", lengths[make_state.STORED - 1])
        assert list(daemon.daemon.desk.silences) == [make_state.SILENCE]
        with Sender(daemon.listen, wait=PATIENCE) as sender:
            sender.send("flows", times, lengths, **flows)
        until(lambda: daemon.ask(f"incidents/{incident['id']}").body["ended"])


@pytest.mark.parametrize("number", [1, 2, 3])
def test_every_format_still_opens_and_goes_on(tmp_path, number):
    folder = fixture_of(number, tmp_path)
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
