"""Floods of new names. benchmarks/speed/flood.py has their time and memory."""

import json
import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from queuewatch.stream.daemon.feeding import newcomers
from queuewatch.stream.daemon.setup.plan import Limits
from queuewatch.stream.files import read
from tests.daemons import Inside, raw_socket, until
from tests.flows import Witness, as_table


@pytest.fixture(autouse=True)
def few_on_trial(monkeypatch):
    monkeypatch.setattr(newcomers, "_ON_TRIAL", 20)


def flood(names, time=1, prefix=b"id"):
    return b"".join(b"%b%d 1 %d\n" % (prefix, number, time) for number in range(names))


def send_real(socket, times):
    for time in times:
        body = {"time": time, "value": 2 * time, "arrived": 3 * time}
        socket.send_multipart([b"real", json.dumps(body).encode()])


@pytest.mark.parametrize("limit", [10, 200_000])
def test_a_flood_opens_few_streams_and_a_real_one_loses_no_sample(monkeypatch, limit):
    witness, times = Witness(monkeypatch), np.arange(1.0, 4.0)
    with Inside(limits=Limits(streams=limit)) as daemon, raw_socket(daemon.listen) as socket:
        socket.send(flood(5_000))
        send_real(socket, times[:1])
        socket.send(flood(5_000))  # The same samples again prove nothing.
        socket.send_multipart([b"in an array", b'{"time": [1], "value": [null]}'])
        send_real(socket, times[1:])
        until(lambda: (status := daemon.status("real")) and status.samples == 3)
    assert len(daemon.view.engine) == min(limit, 21)
    wanted = as_table(times, 2 * times, {"arrived": 3 * times})
    assert_array_equal(witness.table(daemon.view.engine, "real"), wanted)


def test_others_are_served_before_a_new_fleet_is_opened_and_a_stop_opens_the_rest(monkeypatch):
    opened_by_then = []
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        watch, go_on = daemon.daemon._watch, daemon.daemon._dispatcher.has_room
        open_stream = watch.open
        monkeypatch.setattr(watch, "open", lambda n: opened_by_then.append(n) or open_stream(n))
        daemon.call(go_on.clear)
        socket.send(b"".join(flood(1_000, time) for time in range(1, 6)))  # Two passages.
        socket.send_multipart([b"other", b'{"time": [1, 2], "value": [1, 1]}'])
        until(lambda: daemon.view.samples and daemon.daemon._backlog.messages)
        daemon.call(go_on.set)
    assert opened_by_then.index("other") == 20
    assert {daemon.view.engine.status(f"id{number}").samples for number in range(1_000)} == {5}


def test_names_from_before_a_restart_give_way_and_keep_their_sample(tmp_path):
    plan = {"state": tmp_path, "limits": Limits(streams=3)}
    with Inside(**plan) as daemon, raw_socket(daemon.listen) as socket:
        socket.send(b"kept 1 1\nkept 1 2\n" + flood(2))
        until(lambda: daemon.view.samples == 4)
    with Inside(**plan) as daemon, raw_socket(daemon.listen) as socket:
        socket.send(b"real 1 1\nreal 1 2\nid0 1 2\nlate 1 1\nlate 1 2\n")
        until(lambda: daemon.view.rejected["too_many_streams"])
    with Inside(**plan) as daemon:
        samples = {name: daemon.status(name).samples for name in daemon.view.engine.rows}
    assert samples == {"kept": 2, "real": 2, "id0": 2}


@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_order_every_name_with_two_samples_has_them_all(monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(newcomers, "_TRIAL", rng.choice([0, 60]) if seed else 0)
    counts = {f"n{number}": rng.choice([1, 1, 1, 2, 3, 40]) for number in range(200)}
    turns = [name for name, count in counts.items() for _ in range(count)]
    rng.shuffle(turns)
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        lines = [f"{name} 1 {time}\n".encode() for time, name in enumerate(turns)]
        for start in range(0, len(lines), 50):
            socket.send(b"".join(lines[start : start + 50]))
        until(lambda: daemon.view.samples == len(turns))
    engine = daemon.view.engine
    found = {name: (engine.status(name).samples, engine.status(name).late) for name in engine.rows}
    assert found.items() >= {n: (count, 0) for n, count in counts.items() if count > 1}.items()
    assert list(found.values()).count((1, 0)) <= 20


def test_the_waiting_names_are_bounded_yet_a_larger_fleet_gets_in(monkeypatch):
    monkeypatch.setattr(newcomers, "_MOST_WAITING", 100)
    with Inside(limits=Limits(streams=100)) as daemon, raw_socket(daemon.listen) as socket:
        socket.send(flood(5_000, prefix=b"once"))
        until(lambda: daemon.view.samples == 5_000)
        assert len(daemon.daemon._intake._newcomers._waiting) <= 100
        assert daemon.view.rejected["too_many_streams"]
        for time in range(1, 30):
            socket.send(flood(150, time))
        until(
            lambda: (
                sum(name[0] == "i" for name in daemon.call(list, daemon.view.engine.rows)) == 100
            )
        )


def test_graphite_tags_in_any_order_are_one_stream_here_and_in_a_file(tmp_path):
    lines = [b"q;b=2;a=1 1 1790000001\n", b"q;a=1;b=2 1 1790000002\n", b"q;a=2;b=1 1 1790000003\n"]
    for line in lines:
        with Inside(state=tmp_path) as daemon, raw_socket(daemon.listen) as socket:
            socket.send(line)
            until(lambda: daemon.view.samples)
    (tmp_path / "lines.txt").write_bytes(b"".join(lines))
    engine, wanted = daemon.view.engine, {"q;b=2;a=1": 2, "q;a=2;b=1": 1}
    assert {name: engine.status(name).samples for name in engine.rows} == wanted
    assert {feed.name: len(feed.times) for feed in read(tmp_path / "lines.txt").feeds} == wanted
