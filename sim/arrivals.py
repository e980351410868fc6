"""When jobs come from outside. Nothing inside a model affects that, so it is drawn beforehand."""

from collections.abc import Iterator, Sequence

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.sim.rates import Profile, Wave, peak_of
from queuewatch.sim.regime import Regime


def draw_arrivals(
    regimes: Sequence[Regime], duration: float, random: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """Sorted times of arrival at one station, and the jobs' sizes if a trace gives any."""
    pieces: list[tuple[Floats, Floats | None]] = []
    for regime, end in _spans(regimes, duration):
        pieces.append((np.full(regime.backlog, float(regime.start)), None))
        pieces.append((_poisson(regime, end, random), None))
    # A trace plays on across switches, so that real arrivals can meet a change of service.
    traced = [regime for regime in regimes if regime.trace]
    for regime, end in _spans(traced, duration):
        assert regime.trace
        count = np.searchsorted(regime.trace.times, end - regime.start)
        recorded = None if regime.trace.sizes is None else regime.trace.sizes[:count]
        pieces.append((regime.start + regime.trace.times[:count], recorded))
    times = np.concatenate([times for times, _ in pieces])
    if not traced:
        return times, None
    sizes = np.concatenate([np.ones(len(at)) if size is None else size for at, size in pieces])
    order = np.argsort(times, kind="stable")
    return times[order], sizes[order]


def most_arrivals(regimes: Sequence[Regime], duration: float) -> float:
    """About how many times `draw_arrivals` has to hold, before any are thinned away."""
    return sum(
        peak_of(regime.arrival_rate) * (end - regime.start)
        + regime.backlog
        + (len(regime.trace.times) if regime.trace else 0)
        for regime, end in _spans(regimes, duration)
    )


def _spans(regimes: Sequence[Regime], duration: float) -> Iterator[tuple[Regime, float]]:
    begun = [regime for regime in regimes if regime.start < duration]
    return zip(begun, [regime.start for regime in begun[1:]] + [duration], strict=False)


def _poisson(regime: Regime, end: float, random: np.random.Generator) -> Floats:
    """Draw at the peak rate, and thin to the rate of each moment (Lewis and Shedler, 1979)."""
    rate, span = regime.arrival_rate, end - regime.start
    count = random.poisson(peak_of(rate) / regime.batch * span)
    # Scaled sums of exponentials are sorted uniform times, without the sort.
    times = random.standard_exponential(count + 1)
    np.cumsum(times, out=times)
    times *= span / times[-1]
    times += regime.start
    times = times[:-1]
    if isinstance(rate, Wave | Profile):
        times = times[random.random(count) * rate.peak < rate.at(times)]
    if regime.batch > 1:
        times = np.repeat(times, random.geometric(1 / regime.batch, len(times)))
    return times
