import pytest

from queuewatch.stream.daemon.incidents.present import how_it_is
from queuewatch.stream.daemon.sources.sender import Sender
from tests.daemons import PATIENCE, Server, until
from tests.on_call import Served, hook
from tests.outages import RESTARTS, outage


@pytest.mark.parametrize(
    ("length", "figures", "sentences"),
    [
        (None, {}, ""),
        (7, {}, "7 waiting."),
        (0, {"usual": 40, "growth": -1, "arrival_rate": 0, "completion_rate": 0},
         "Nothing is arriving. 0 waiting, usually 40."),
        (900, {"usual": 4, "growth": 0.5, "completion_rate": 0},
         "Nothing is being completed. Growing by 30 a minute. 900 waiting, usually 4."),
    ],
)  # fmt: skip
def test_the_present_is_told_from_the_figures_that_are_known(length, figures, sentences):
    assert how_it_is(length, figures) == sentences


def test_when_a_silence_ends_the_message_has_the_present_figures():
    times, values, flows = outage(RESTARTS + 900)
    with Server() as sink, Served(receivers=(hook(sink),)) as daemon:
        silence = daemon.silence("q").body
        with Sender(daemon.listen, wait=PATIENCE) as sender:
            sender.send("q", times, values, **flows)
        until(lambda: (status := daemon.status("q")) and status.last_time == times[-1])
        daemon.settle()
        daemon.ask(f"silences/{silence['id']}", "DELETE")
        daemon.settle()
    [message] = sink.accepted
    assert (message["length"], message["growth"]) == (values[-1], pytest.approx(-100, rel=0.1))
    assert message["summary"].startswith("Still open after 1h 15m")
    assert "Draining by" in message["summary"]
