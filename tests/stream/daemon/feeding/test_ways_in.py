"""However flows reach a daemon, its engine is given the same, and raises the same events."""

import asyncio
import json
import random

import numpy as np
import polars as pl
from numpy.testing import assert_array_equal

from queuewatch.cli import send
from queuewatch.stream.engine import Engine
from tests.daemons import SETTINGS, Inside, feed, raw_socket, until
from tests.flows import Witness, as_table, cut
from tests.flows import flowing as without_losses


def flowing():
    times, values, flows = without_losses()
    return times, values, flows | {"lost": np.clip(np.arange(len(times)) - 4_700.0, 0, 50)}


def check(daemon, witness, name, times, values, flows):
    assert_array_equal(witness.table(daemon.view.engine, name), as_table(times, values, flows))
    wanted = Engine(SETTINGS).feed(name, times, values, **flows)
    assert wanted
    assert [event for event in daemon.view.events if event.stream == name] == wanted


def test_single_and_batched_messages_beside_a_stream_without_flows(monkeypatch):
    witness, rng = Witness(monkeypatch), random.Random(1)
    feeds = {"q": flowing(), "plain": (*(column[:6_000] for column in feed()), {})}
    bad = b'{"time": [1e9, 1.8e9], "value": [1, 1], "arrived": [1]}'
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        at = 0
        while at < 6_000:
            part = slice(at, at := at + rng.choice([1, 1, 1, 40]))
            for name, (times, values, flows) in feeds.items():
                body = cut({"time": times, "value": values, **flows}, part)
                single = part.stop - part.start == 1
                body = {key: (c[0] if single else c).tolist() for key, c in body.items()}
                socket.send_multipart([name.encode(), json.dumps(body).encode()])
            if at % 50 == 0:
                socket.send_multipart([b"q", bad])
        until(lambda: daemon.view.samples == 12_000)
    assert list(+daemon.view.rejected) == ["malformed"]
    for name, columns in feeds.items():
        check(daemon, witness, name, *columns)


def test_graphite_text_between_messages_with_flows_keeps_order_and_flows(monkeypatch):
    witness, (times, values, flows) = Witness(monkeypatch), flowing()
    in_text = np.arange(len(times)) % 100 >= 60
    flows = {role: np.where(in_text, np.nan, column) for role, column in flows.items()}
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        for at in range(0, len(times), 100):
            body = cut({"time": times, "value": values, **flows}, slice(at, at + 60))
            body = {key: column.tolist() for key, column in body.items()}
            socket.send_multipart([b"q", json.dumps(body).encode()])
            lines = zip(values[at + 60 : at + 100], times[at + 60 : at + 100], strict=True)
            socket.send("".join(f"q {value} {time}\n" for value, time in lines).encode())
        until(lambda: daemon.view.samples == len(times))
    check(daemon, witness, "q", times, values, flows)


def test_offers_with_history_and_in_pieces(monkeypatch):
    witness, (times, values, flows) = Witness(monkeypatch), flowing()
    lists = {role: np.nan_to_num(column, nan=np.inf).tolist() for role, column in flows.items()}

    async def poll(intake):
        await intake.offer("q", [1.0], [1.0], flows={"arrivals": [1.0]})
        await intake.offer("q", [1.0], [1.0], flows={"arrived": [1.0, 2.0]})
        assert "q" not in daemon.view.engine
        await intake.offer("q", times.tolist(), values.tolist(), times[100], flows=lists)

    with Inside() as daemon:
        asyncio.run_coroutine_threadsafe(poll(daemon.daemon._intake), daemon._loop).result()
    assert +daemon.view.rejected == {"malformed": 2}
    check(daemon, witness, "q", times, values, flows)


def test_send_takes_flows_from_a_file(monkeypatch, tmp_path):
    witness, (times, values, flows) = Witness(monkeypatch), flowing()
    columns = {"time": times, "q": values, **flows}
    columns["acked"] = columns.pop("completed")
    pl.DataFrame(columns, nan_to_null=True).write_csv(tmp_path / "q.csv")
    flags = "--column", "q", "--flow", "completed=acked", "--speed", "20000"
    with Inside() as daemon:
        arguments = [str(tmp_path / "q.csv"), "--to", daemon.listen, *flags]
        send.command.main(arguments, standalone_mode=False)
        until(lambda: daemon.view.samples == len(times))
    check(daemon, witness, "q", times, values, flows)


def test_a_misspelt_role_is_named_once_and_its_samples_are_kept(caplog):
    with Inside() as daemon, raw_socket(daemon.listen) as socket:
        for name in (b"a", b"a", b"b"):
            socket.send_multipart([name, b'{"value": 1, "arrivals": NaN, "host": "h", "age": 1}'])
        until(lambda: daemon.view.samples == 3)
    [warning] = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert warning.startswith("The key 'arrivals' is not a flow, and is ignored: the roles are")
