from dataclasses import replace

import numpy as np
import pytest
import zmq

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.net.key_files import ClientKeys
from queuewatch.stream.daemon.setup.plan import Curve
from queuewatch.stream.daemon.sinks.listener import Listener
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import Inside, expected, feed, free_endpoint, send, until

SERVER, FRIEND, STRANGER = (zmq.curve_keypair() for _ in range(3))
CURVE = Curve(SERVER[1], frozenset([FRIEND[0]]))
ALLOWED = ClientKeys(FRIEND[1], SERVER[0])
WRONG = [None, ClientKeys(STRANGER[1], SERVER[0]), ClientKeys(FRIEND[1], STRANGER[0])]


def test_only_an_allowed_key_gets_events():
    publish = free_endpoint()
    with Inside(curve=CURVE, publish=(publish,)) as daemon, zmq.Context() as context:
        intruders = [context.socket(zmq.SUB) for _ in WRONG]
        for socket, keys in zip(intruders, WRONG, strict=True):
            if keys:
                keys.secure(socket)
            socket.subscribe(b"")
            socket.connect(publish)
        with Listener(publish, keys=ALLOWED) as listener:
            listener.await_connection()
            send(daemon.listen, "q", *feed(), keys=ALLOWED)
            assert until(lambda: listener.receive(1)) == expected("q", *feed())[0]
        for socket in intruders:
            assert not socket.poll(100)
            socket.close(linger=0)
        assert daemon.view.rejected["unauthorized"]


@pytest.mark.parametrize("keys", WRONG)
def test_a_wrong_key_can_send_nothing_and_is_told_why(keys):
    publish = free_endpoint()
    with Inside(curve=CURVE, publish=(publish,)) as daemon:
        with pytest.raises(InputError), Sender(daemon.listen, keys=keys, wait=0.5) as sender:
            sender.send("q", *feed())
        with pytest.raises(InputError, match="--key"), Listener(publish, keys=keys) as listener:
            until(lambda: listener.receive(0.1))
    assert daemon.view.samples == 0


def test_a_reload_admits_a_new_key_on_a_socket_that_connects():
    endpoint, one = free_endpoint(), np.ones(1)
    with Inside(curve=CURVE, listen=(), subscribe=(endpoint,)) as daemon:
        with pytest.raises(InputError), Sender(endpoint, bind=True, keys=WRONG[1], wait=1):
            pass
        plan = replace(daemon.daemon.plan, curve=Curve(SERVER[1], frozenset([STRANGER[0]])))
        daemon.call(daemon.daemon.reload, plan)
        send(endpoint, "q", one, one, bind=True, keys=WRONG[1])
        until(lambda: daemon.view.samples)
