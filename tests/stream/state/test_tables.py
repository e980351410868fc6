import pickle

import numpy as np

from queuewatch import Engine, Settings
from queuewatch.stream.state.snapshots import unpack
from queuewatch.stream.state.tables import grown


def settings(name):
    return Settings(false_alarm_every=86_400 * (1 + int(name) // 2 % 3))


def state_of(engine, name):
    stream, flows = unpack(name, bytearray(engine.dump(name)))
    stream["given"]["calendar"] = 0  # A place in the engine's own table.
    return stream.tobytes(), flows.tobytes()


def test_a_table_keeps_its_records_and_gains_zeroed_ones_at_any_size():
    table = np.zeros(0, [("number", "i8"), ("rest", "u1", 9_992)])
    for size in (1, 400, 500, 501, 3_000):
        known = len(table)
        table = grown(table, size)
        assert table["number"][:known].tolist() == list(range(1, known + 1))
        assert not table[known:].view(np.uint8).any()
        table["number"] = np.arange(1, size + 1)


def test_a_stream_in_a_large_engine_that_was_pickled_is_like_one_alone():
    """Neighbours with other settings also keep replacing the plan that was last derived."""
    rng, fleet, feeds = np.random.default_rng(1), Engine(settings), {}
    for number in range(1_200):
        feeds[str(number)] = number + np.arange(150.0), rng.poisson(9, 150)
        fleet.feed(str(number), *feeds[str(number)], arrived=np.arange(150))
        if number == 600:
            fleet = pickle.loads(pickle.dumps(fleet, pickle.HIGHEST_PROTOCOL))
    for name in ("1150", "1151", "1152", "1153", "1154", "1155"):
        alone = Engine(settings)
        alone.feed(name, *feeds[name], arrived=np.arange(150))
        assert state_of(fleet, name) == state_of(alone, name)
