import numpy as np
import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.sim import ArrivalTrace, Constant, Regime, simulate_network
from queuewatch.sim.screening.responses import Response, observe


def tandem(*times):
    first = Regime(trace=ArrivalTrace(times), service=Constant(1), routes={"b": 1})
    return simulate_network({"a": first, "b": Regime(service=Constant(0.25))}, 10)


# In the first replication `a` serves from 0.5, 1.5 and 2.5; in the second from 1.5 and 3.5.
RUNS = [tandem(0.5, 1, 2), tandem(1.5, 3.5)]


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        (Response("arrivals", "a"), [3 / 4, 2 / 4]),
        (Response("throughput", "a"), [1 / 4, 3 / 4]),
        (Response("throughput"), [1 / 4, 3 / 4]),
        (Response("length", "a"), [0, 3 / 2]),
        (Response("length", "b"), [0, 0]),
        (Response("busy"), [0, 1]),
        (Response("wait", "a"), [0.5 / 3, 0.5 / 2]),
        (Response("time", "a"), [3.5 / 3, 2.5 / 2]),
        (Response("time"), [3.5 / 3 + 0.25, 2.5 / 2 + 0.25]),
    ],
)
def test_histograms_worked_by_hand(response, expected):
    np.testing.assert_allclose(observe(RUNS, [response], interval=2, samples=2)[0], expected)


def test_a_warm_up_is_left_out():
    length, arrivals = observe(RUNS, [Response(), Response("arrivals", "a")], 2, 1, start=2)
    assert (length.tolist(), arrivals.tolist()) == ([1.5], [0.5])


def test_a_mean_time_needs_jobs_in_its_bins():
    with pytest.raises(InputError, match="no job came in 50%"):
        observe(RUNS, [Response("time")], interval=2, samples=4)
