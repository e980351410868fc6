"""Hajek and He: arrivals with the same mean and spectrum, and very different queues.

Values are exact unless marked as simulated, over 32 million slots. The last four findings are 400
runs with a switch half way, whose halves go through the batch means and log spectra tests of
`compare`. The paper's relative spreads for Figs. 7 and 9 are a shade under ours, as a coarser
search for the extremes would give.
"""

import numpy as np
from scipy import linalg, optimize, stats

from benchmarks.reproductions.findings import Finding, at_least, at_most, within, within_percent
from queuewatch.detectors.analysis.comparison import compare
from queuewatch.sim.slotted import (
    MarkovModulated,
    PeriodicModulated,
    RandomlyFiltered,
    SlottedArrivals,
    simulate_slotted,
)

HEADLINES = (
    "Markov, Fig. 7: relative spread",
    "Markov, Fig. 6: longest mean queue",
    "Markov switch: share of runs in which the arrivals' mean or spectrum differs",
    "Markov switch: the same tests on the queue's length",
)

SEED = 1998
MARKOV_SWITCH = MarkovModulated(0.4, 0.2, 0.9, 0), MarkovModulated(0.4, 0.2, 0.9, 0.8)
PERIODIC_SWITCH = PeriodicModulated(0.85, 150, phase=1), PeriodicModulated(0.85, 150, phase=-1.4)
# Slots on each side of a switch.
HALF = 48_000


def markov_queue(process: MarkovModulated) -> float:
    """The exact mean length, from the second moment of q' = q + A - 1 + idle.

    That leaves one unknown, how the idle slots divide between the two rates. The generating
    function of the length has no pole in the unit disc, which settles it.
    """
    mean, variance, eigenvalue = process.mean, process.variance, process.eigenvalue
    rates = np.array(process.rates)
    moves = eigenvalue * np.eye(2) + (1 - eigenvalue) * np.array(
        [1 - process.time_high, process.time_high]
    )

    def denominator(z: float) -> np.ndarray:
        return z * np.eye(2) - np.exp(rates * (z - 1))[:, None] * moves

    root = optimize.brentq(lambda z: linalg.det(denominator(z)), 0, 1 - 1e-7, xtol=1e-15)
    null_vector = linalg.svd(denominator(root))[2][-1]
    idle = linalg.solve([moves @ null_vector, [1, 1]], [0, 1 - mean])
    length_with_rate = eigenvalue * (variance + idle @ (rates - mean)) / (1 - eigenvalue)
    return (2 * length_with_rate + variance + mean**2) / (2 * (1 - mean))


def markov_limit(mean: float, variance: float, eigenvalue: float) -> float:
    """The mean length as the low rate nears the mean: then all idle slots fall at that rate."""
    return (variance * (1 + eigenvalue) / (1 - eigenvalue) + mean**2) / (2 * (1 - mean))


def periodic_queue(process: PeriodicModulated) -> float:
    """The exact mean length, by carrying its distribution through periods until it settles."""
    lengths = np.arange(process.period + 200)
    batches = [
        np.trim_zeros(np.where(chances > 1e-14, chances, 0), "b")
        for chances in stats.poisson.pmf(lengths, process.rates[:, None])
    ]
    chances, previous = (lengths == 0).astype(float), -1.0
    while True:
        mean = 0.0
        for batch in batches:
            joined = np.convolve(chances, np.append(batch, 0))
            chances = joined[1 : len(lengths) + 1]
            chances[0] += joined[0]
            mean += chances @ lengths / process.period
        if abs(mean - previous) < 1e-5:
            return mean
        previous = mean


def _simulated(process: SlottedArrivals, quick: bool) -> float:
    seeds = np.random.SeedSequence(SEED).spawn(1 if quick else 16)
    return np.mean([simulate_slotted({0: process}, 2_000_000, s).lengths.mean() for s in seeds])


def _spread(smallest: float, largest: float) -> float:
    return (largest - smallest) / smallest


def _markov_spread(*moments: float) -> float:
    return _spread(markov_queue(MarkovModulated(*moments)), markov_limit(*moments))


def _markov(quick: bool) -> list[Finding]:
    moments = 0.4, 0.2, 0.9
    on_off, bursty = (MarkovModulated(*moments, low_share) for low_share in (0, 0.8))
    slack = 4 if quick else 1
    return [
        Finding(
            "Markov, Fig. 3: relative spread of the mean queue",
            6.11,
            _markov_spread(0.25, 0.0625, 0.9),
            within(0.005, of=6.11),
        ),
        Finding(
            "Markov, Fig. 7: relative spread",
            268.39,
            _markov_spread(0.2, 0.1, 0.998),
            within_percent(0.1, of=268.39),
        ),
        Finding(
            "Markov, load 0.95: relative spread",
            "not large",
            _markov_spread(0.95, 0.2, 0.9),
            at_most(0.25),
        ),
        Finding(
            "Markov, Fig. 6: shortest mean queue",
            0.81,
            markov_queue(on_off),
            within(0.005, of=0.81),
        ),
        Finding(
            "The same, simulated", 0.81, _simulated(on_off, quick), within_percent(slack, of=0.813)
        ),
        Finding(
            "Markov, Fig. 6: longest mean queue",
            3.2,
            markov_limit(*moments),
            within(0.005, of=3.3),
            "3.2 is reached at a low rate of 0.97 of the mean",
        ),
        Finding(
            "The same, low rate 0.97 of the mean",
            3.2,
            markov_queue(MarkovModulated(*moments, 0.97)),
            within(0.05, of=3.2),
        ),
        Finding(
            "The same, low rate 0.8 of the mean, simulated",
            "Fig. 6",
            _simulated(bursty, quick),
            within_percent(2.5 * slack, of=round(markov_queue(bursty), 3)),
        ),
    ]


def _over_phases(quick: bool, **shape: float) -> list[float]:
    phases = np.linspace(-np.pi, np.pi, 24 if quick else 120, endpoint=False)
    return [periodic_queue(PeriodicModulated(phase=phase, **shape)) for phase in phases]


def _periodic(quick: bool) -> list[Finding]:
    def spread(**shape: float) -> float:
        means = _over_phases(quick, period=150, **shape)
        return _spread(min(means), max(means))

    worst = PERIODIC_SWITCH[1]
    return [
        Finding(
            "Periodic, Fig. 9: relative spread over the phase",
            1.093,
            spread(mean=0.85),
            within_percent(1, of=1.093),
        ),
        Finding(
            "Periodic, Fig. 10: spread at harmonic 5 over that at 1",
            "drops sharply",
            spread(mean=0.9, harmonic=5) / spread(mean=0.9),
            at_most(0.25),
        ),
        Finding(
            "Periodic: longest mean queue, simulated",
            "Fig. 9",
            _simulated(worst, quick),
            within_percent(2, of=round(periodic_queue(worst), 2)),
        ),
    ]


def _filtered(quick: bool) -> list[Finding]:
    mean, variance, eigenvalue = 0.5, 1.0, 0.8
    batched = (variance * (1 + eigenvalue) / (1 - eigenvalue) + mean**2 - mean) / (2 * (1 - mean))
    formula = round(batched - eigenvalue * mean / (1 - eigenvalue), 3)
    return [
        Finding(
            f"Filtered: mean queue with up to {peak} packets a slot, simulated",
            formula,
            _simulated(RandomlyFiltered(mean, variance, eigenvalue, peak), quick),
            within_percent(10 if quick else 3, of=formula),
            "Their closed form",
        )
        for peak in (2, 4, 8)
    ]


def _switch(
    name: str, before: SlottedArrivals, after: SlottedArrivals, quick: bool
) -> list[Finding]:
    """Compare the two halves of a run, once by its arrivals and once by its queue."""
    by_arrivals, by_queue = [], []
    for replication in range(10 if quick else 400):
        rng = np.random.default_rng([SEED, replication])
        run = simulate_slotted({0: before, HALF: after}, 2 * HALF, rng)
        arrivals = compare(run.arrivals[:HALF], run.arrivals[HALF:])
        lengths = compare(run.lengths[:HALF], run.lengths[HALF:])
        for found, result in ((by_arrivals, arrivals), (by_queue, lengths)):
            tests = result.test("batch_means"), result.test("log_spectra")
            found.append(min(test.p_value for test in tests) < 0.05 / len(tests))
    return [
        Finding(
            f"{name} switch: share of runs in which the arrivals' mean or spectrum differs",
            "equal",
            np.mean(by_arrivals),
            at_most(0.3 if quick else 0.1),
            "Chance is 0.05",
        ),
        Finding(
            f"{name} switch: the same tests on the queue's length",
            "not tried",
            np.mean(by_queue),
            at_least(0.9),
        ),
    ]


def run(quick: bool) -> list[Finding]:
    return [
        *_markov(quick),
        *_periodic(quick),
        *_filtered(quick),
        *_switch("Markov", *MARKOV_SWITCH, quick),
        *_switch("Periodic", *PERIODIC_SWITCH, quick),
    ]
