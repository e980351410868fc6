import socket

import pytest

from queuewatch.detectors.errors import InputError
from tests.daemons import Inside, feed


@pytest.fixture
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("ipc") / "s"  # The path of a socket must be short.


@pytest.mark.parametrize("key", ["listen", "publish"])
def test_a_second_daemon_cannot_take_over_a_live_path(path, key):
    with Inside(listen=(f"ipc://{path}",)) as first:
        with pytest.raises(InputError, match="it is in use"), Inside(**{key: (f"ipc://{path}",)}):
            pass
        first.play("q", *(column[:10] for column in feed()))
        assert not first.view.rejected.total()


def test_the_path_that_a_crash_left_behind_is_taken(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    with Inside(listen=(f"ipc://{path}",)) as daemon:
        daemon.play("q", *(column[:10] for column in feed()))
        assert daemon.status("q").samples == 10
