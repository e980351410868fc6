"""What a verdict changes the next time, from the samples and the request to the message."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from queuewatch.stream.views import WITHHELD
from tests.daemons import Server, get, until
from tests.on_call import START, Served, hook

# Where each backlog begins. They are alike, and keep to no time of day.
BACKLOGS = (7_000, 7_900, 8_600, 9_700, 10_300, 11_400, 12_100)
LASTS, AFTERWARDS = 40, 150


def samples(start, end):
    """A sample every 15 seconds, with a backlog of ten minutes now and then."""
    values = np.random.default_rng(1).poisson(50, BACKLOGS[-1] + AFTERWARDS).astype(float)
    for first in BACKLOGS:
        values[first : first + LASTS] += np.interp(range(LASTS), [0, 25, LASTS], [100, 5_000, 0])
    return START + 15.0 * np.arange(start, end), values[start:end]


def notified(server):
    """The numbers of the backlogs that raised a message."""
    begun = [(post["time"] - START) / 15 for post in server.accepted if post["type"] == "alarm"]
    assert all(any(0 <= at - first < LASTS for first in BACKLOGS) for at in begun)
    return sorted({int(np.searchsorted(BACKLOGS, at, "right")) for at in begun})


def crash(folder):
    """A copy of a running daemon's state, which is what a kill would leave."""
    (copy := folder / "crashed").mkdir()
    with closing(sqlite3.connect(folder / "state.sqlite")) as sql:
        sql.execute("VACUUM INTO ?", [str(copy / "state.sqlite")])
    return copy


@pytest.mark.parametrize("answered", [LASTS // 2, AFTERWARDS], ids=["while open", "when over"])
@pytest.mark.parametrize("then", ["go on", "restart", "crash"])
@pytest.mark.parametrize(
    ("verdicts", "wanted"),
    [
        # With no verdict, four of a kind become usual.
        ([], [1, 2, 3, 4]),
        (["acknowledged"], [1, 2, 3, 4]),
        (["expected"], [1]),
        (["expected", None], [1, 2, 3, 4]),
        (["real"], [1, 2, 3, 4, 5, 6, 7]),
        (["real", None], [1, 2, 3, 4]),
        (["expected", "real"], [1, 2, 3, 4, 5, 6, 7]),
    ],
    ids=str,
)
def test_a_verdict_decides_which_later_backlogs_are_notified(
    tmp_path, verdicts, wanted, then, answered
):
    cut, end, state = BACKLOGS[0] + answered, BACKLOGS[-1] + AFTERWARDS, tmp_path
    with Server() as server:
        with Served(state=state, receivers=(hook(server),)) as daemon:
            daemon.play("q", *samples(0, cut))
            daemon.settle()
            [incident] = daemon.ask("incidents?state=open,ended").body
            assert incident["open"] == (answered < LASTS)
            for verdict in verdicts:
                assert daemon.answer(incident["id"], verdict).body["stored"]
            if then == "go on":
                daemon.play("q", *samples(cut, end))
            elif then == "crash":
                assert daemon._await(daemon.daemon.desk.stored())
                state = crash(state)
        if then != "go on":
            with Served(state=state, receivers=(hook(server),)) as daemon:
                daemon.play("q", *samples(cut, end))
    assert notified(server) == wanted


def test_a_verdict_is_undone_after_a_restart_and_the_page_says_what_it_had_excused(tmp_path):
    def play(backlog):
        daemon.play("q", *samples(*stretches[backlog - 1]))
        daemon.settle()

    stretches = list(pairwise([0, *(first + AFTERWARDS for first in BACKLOGS)]))
    with Server() as server:
        with Served(state=tmp_path, receivers=(hook(server),)) as daemon:
            play(1)
            [incident] = until(lambda: daemon.ask("incidents?state=ended").body)
            daemon.answer(incident["id"], "expected")
            play(2)
            page = get(f"http://127.0.0.1:{daemon.port}/page/stream?name=q")
        with Served(state=tmp_path, receivers=(hook(server),)) as daemon:
            assert daemon.answer(incident["id"], None).status == 200
            play(3)
    assert notified(server) == [1, 3]
    [excused] = (each for each in page["withheld"] if each["why"] == WITHHELD["expected"])
    assert excused["start"] <= START + 15 * (BACKLOGS[1] + LASTS // 2) <= excused["end"]
