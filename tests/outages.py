"""A busy queue whose consumers stop, for the tests of the pages."""

from functools import cache

from queuewatch.sim.production.model import EPOCH, Fault, Queue
from queuewatch.sim.production.shapes import Shape
from queuewatch.stream.durations import HOUR

_SHAPE = Shape(rate=50, headroom=3, interval=5, night=1, noise=0)
STOPS, RESTARTS = EPOCH + 3 * HOUR, EPOCH + 4 * HOUR


@cache
def _samples():
    return Queue(_SHAPE, 1, 0).run(Fault("consumers_stopped", STOPS - EPOCH, RESTARTS - STOPS))


def outage(until, since=EPOCH, scale=1):
    """Times, lengths and flows between two moments, with every count `scale` times as large."""
    samples = _samples()
    part = (since <= samples.time) & (samples.time < until)
    flows = {role: scale * getattr(samples, role)[part] for role in ("arrived", "completed")}
    return samples.time[part], scale * samples.length[part], flows
