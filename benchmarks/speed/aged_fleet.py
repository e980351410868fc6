"""Store a five-week-old fleet: `python -m benchmarks.speed.aged_fleet DIR STREAMS [flows]`.

It runs as a process of its own, so that the release can store its own fleet too. One queue is fed
a sample a second, and every stream is a copy of it, so all are due their work together. The past
ends shortly before the second of the next day that costs the engine most, which is when a fit takes
effect. Ticks have made that fit ahead for all but some streams, as they would have in a daemon.
It prints that second, the last one that the streams have had, and the CPU time of a fit.
"""

import sys
import time

import numpy as np

from queuewatch import Engine
from queuewatch.stream.daemon.store import Store

START = 1_700_000_000
DAY = 86_400
AGE = 35 * DAY
# The seconds that are left between the past and the costliest one.
LEAD = 100
# The streams whose fits are still to be made, which takes a daemon's first ticks.
UNFITTED = 400


def _feed(engine: Engine, lengths: np.ndarray, first: int, end: int, flows: bool) -> None:
    rates = {"completion_rate": np.full(end - first, 0.6)} if flows else {}
    engine.feed("queue", START + np.arange(first, end), lengths[first:end], **rates)


def _costs(state: bytes, lengths: np.ndarray, flows: bool) -> np.ndarray:
    """The CPU time of each second of the next day."""
    engine, clock = Engine(), [time.thread_time()]
    engine.load("queue", state)
    for second in range(AGE + LEAD, AGE + LEAD + DAY):
        _feed(engine, lengths, second, second + 1, flows)
        clock.append(time.thread_time())
    return np.diff(clock)


def main(folder: str, streams: int, flows: bool) -> None:
    rng, count = np.random.default_rng(2), AGE + LEAD + DAY
    walk = np.cumsum(rng.poisson(0.6, count) - rng.poisson(1.0, count))
    lengths = (walk - np.minimum.accumulate(walk.clip(max=0))).astype(float)
    one, fleet = Engine(), Engine()
    _feed(one, lengths, 0, AGE, flows)
    aged = one.dump("queue")
    _feed(one, lengths, AGE, AGE + LEAD, flows)
    # The lesser of two tries, since any one may be interrupted. The first second includes a load.
    costs = np.minimum(*(_costs(one.dump("queue"), lengths, flows) for _ in range(2)))
    end = AGE + 1 + int(costs[1:].argmax())
    one.load("queue", aged)
    _feed(one, lengths, AGE, end, flows)
    unfitted = one.dump("queue")
    one.tick(0)
    fitted = one.dump("queue")
    for number in range(streams):
        fleet.load(f"queue.{number}", unfitted if number < UNFITTED else fitted)
    with Store(folder) as store:
        store.save(fleet)
    print(START + end + LEAD, START + end - 1, costs[1:].max())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), "flows" in sys.argv[3:])
