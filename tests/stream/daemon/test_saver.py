import threading

from queuewatch.stream.daemon.store import Store
from queuewatch.stream.daemon.store.database import Database
from tests.daemons import Inside, expected, feed, until


def test_a_clean_stop_leaves_no_journal_and_a_restart_goes_on(tmp_path):
    times, values = feed()
    with Inside(state=tmp_path) as daemon:
        daemon.play("q", times[:7_000], values[:7_000])
    database = Database(tmp_path)
    assert list(database.entries()) == []
    database.close()
    with Inside(state=tmp_path) as daemon:
        assert daemon.status("q").progress == 1
        daemon.play("q", times[6_000:], values[6_000:])
    assert list(daemon.view.events) == expected("q", times, values)


def test_detection_goes_on_while_the_disk_is_full_and_the_state_catches_up(tmp_path):
    times, values = feed()
    with Inside(state=tmp_path) as daemon:
        database, full = daemon.daemon._database, threading.Event()
        write = database.write

        def on_a_small_disk(changes):
            database._sql.execute(f"PRAGMA max_page_count = {1 if full.is_set() else 10**6}")
            write(changes)

        database.write = on_a_small_disk
        full.set()
        daemon.play("q", times, values)
        until(lambda: list(daemon.view.events) == expected("q", times, values))
        assert "disk is full" in until(lambda: daemon.part("state").problem)
        full.clear()
        until(lambda: daemon.part("state").up)
    with Store(tmp_path) as store:
        assert store.events == expected("q", times, values)


def test_a_disk_that_hangs_holds_up_neither_intake_nor_alarms(tmp_path):
    with Inside(state=tmp_path / "state") as daemon:
        database, free = daemon.daemon._database, threading.Event()
        write = database.write
        database.write = lambda changes: free.wait() and write(changes)
        try:
            daemon.play("q", *feed())
            until(lambda: list(daemon.view.events) == expected("q", *feed()))
        finally:
            free.set()
