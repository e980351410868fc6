"""The simulator beside Ciw, on M/M/1 at load 0.8. Both record every job's times."""

import ciw

from benchmarks.speed.figures import Figure, race, rate
from queuewatch.sim import Regime, simulate

LOAD = 0.8
# Ours runs this many times longer, so that both take long enough to time.
LONGER = 100


def run(quick: bool) -> list[Figure]:
    duration = 2_000 if quick else 50_000

    def with_ciw() -> None:
        ciw.seed(1)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(LOAD)],
            service_distributions=[ciw.dists.Exponential(1)],
            number_of_servers=[1],
        )
        ciw.Simulation(network).simulate_until_max_time(duration)

    ours, theirs = race(
        lambda: simulate(Regime(arrival_rate=LOAD), duration * LONGER, seed=1), with_ciw, rounds=3
    )
    return [
        Figure(
            work="The simulator, M/M/1",
            ours=rate(LOAD * duration * LONGER, ours, "jobs"),
            beside=f"Ciw: {rate(LOAD * duration, theirs, 'jobs')}",
            ratio=theirs * LONGER / ours,
            at_least=100,
        )
    ]
