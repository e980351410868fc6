"""The thesis's experimental set-up: 4,096 bins of width 1, averaged over replications."""

from collections.abc import Mapping, Sequence

import numpy as np

from queuewatch.sim import Erlang, Exponential, Lognormal, Regime, Uniform, Wave, simulate_network
from queuewatch.sim.screening.harmonics import harmonic, periodogram
from queuewatch.sim.screening.responses import Response, observe

BINS = 4096
FREQUENCY = 1 / 32
ARRIVALS = Wave(1.0, 0.1, 1 / FREQUENCY)
# The thesis gives the lognormal a shape of sqrt(0.1), but its mean of 0.5 and its standard
# deviation of 0.05 both need a shape of 0.1.
LAWS = {
    "exponential": Exponential(0.5),
    "uniform": Uniform(0.35, 0.65),
    "Erlang": Erlang(0.5, 4),
    "lognormal": Lognormal(0.5, 0.1),
}
# Time after the last bin for its jobs to leave.
_TAIL = 128


def histograms(
    stations: Mapping[str, Regime],
    responses: Sequence[Response],
    replications: int,
    seed: int,
    warmup: float = 0,
) -> list[np.ndarray]:
    duration = warmup + BINS + _TAIL
    runs = (simulate_network(stations, duration, (seed, each)) for each in range(replications))
    return observe(runs, responses, 1.0, BINS, warmup)


def height(histogram: np.ndarray, frequency: float = FREQUENCY) -> float:
    """The magnitude of the discrete Fourier transform, which is what the thesis quotes."""
    return BINS / 2 * abs(harmonic(histogram, frequency))


def prominence(histogram: np.ndarray, *frequencies: float) -> float:
    """The lowest of these spikes over the highest ordinate elsewhere. Above 1, all stand out."""
    magnitudes = np.sqrt(periodogram(histogram))
    spikes = [round(frequency * len(histogram)) for frequency in frequencies]
    return magnitudes[spikes].min() / np.delete(magnitudes, spikes).max()
