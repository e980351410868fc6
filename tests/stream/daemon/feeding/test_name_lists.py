import random

from queuewatch import Engine
from queuewatch.stream.daemon.feeding.journalled import Watch
from queuewatch.stream.daemon.feeding.name_lists import NameLists


def test_remembered_rows_are_the_engines_while_streams_come_and_go():
    rng, watch = random.Random(1), Watch(Engine(), None, print, 0.0)
    lists, rows, found = NameLists(watch), watch.engine.rows, 0
    for _ in range(5_000):
        name = rng.choice("abcde")
        if name not in rows:
            watch.open(name)
        elif rng.random() < 0.05:
            watch.remove(name)
        names = rng.choices("abcde", k=2)
        remembered = lists.rows_of(" ".join(names))
        if set(names) <= set(rows):
            assert remembered.tolist() == [rows[each] for each in names]
            found += 1
        else:
            assert remembered is None
        assert sum(map(len, lists._known.values())) <= 2 * len(rows) + 2
    assert 2_500 < found < 5_000
