"""Test each factor of a frequency-domain experiment, from a signal run and a noise run.

The test is that of Morrice, Schruben and Jacobson (1990): with no effect, a periodogram ordinate
over the mean of m others of the same expectation is F(2, 2m). In their paper m is 1.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.detectors.errors import InputError
from queuewatch.sim.checks import check_count, check_number, check_positive
from queuewatch.sim.screening import frequencies, harmonics
from queuewatch.sim.screening.frequencies import Factor, Term
from queuewatch.sim.screening.results import Effect, Screening, verdict

# F(2, 32) needs a ratio of 3.3 at the 5% level, close to the 3.0 of a known noise level, where
# F(2, 2) needs 19. More neighbours would gain little, and reach where the spectrum is different.
NEIGHBOURS = 16
MIN_SAMPLES = 4 * frequencies.FEWEST_CYCLES
MAX_SAMPLES = 1_000_000
# A swing this small beside the values themselves is rounding, even in a run with no noise.
_ROUNDING = 1e-12


def screen_runs(
    signal: ArrayLike,
    noise: ArrayLike,
    factors: Sequence[Factor],
    interval: float = 1.0,
    *,
    difference: bool = True,
    neighbours: int = NEIGHBOURS,
    confidence: float = 0.95,
    binned: bool = False,
    response: str = "response",
) -> Screening:
    """Rank `factors` by how much they move the response.

    Args:
        signal: The response every `interval`, while the factors oscillated. Several runs, one to
            a row, are averaged.
        noise: The same with the factors held still.
        difference: Subtract the noise run from the signal run, which removes whatever they share:
            a start-up transient, a daily pattern. The noise is then measured in the difference,
            beside each frequency. Otherwise it is measured in the noise run.
        neighbours: How many ordinates measure the noise. 1, without `difference`, is the
            signal-to-noise ratio as published.
        confidence: The chance that no factor is called significant when none has an effect.
        binned: Each value is an average over the interval after its time, not a reading at it.
        response: What the verdict calls the response.
    """
    check_positive("interval", interval)
    check_test(neighbours, confidence)
    level = 1 - confidence
    (signal, signals), (noise, noises) = _average("signal", signal), _average("noise", noise)
    if len(signal) != len(noise):
        raise InputError(
            f"the runs must be equally long, but the signal run has {len(signal):,} samples "
            f"and the noise run {len(noise):,}"
        )
    check_length(len(signal))
    if np.ptp(signal) == 0:
        raise InputError(
            f"the response is constant, always {signal[0]:g}, in the signal run, so there is "
            "nothing to rank: choose a response that moves, or swing the factors further"
        )
    if np.array_equal(signal, noise):
        raise InputError("the signal run and the noise run are the same: two runs are needed")
    if not difference and signals != noises:
        raise InputError("without differencing, there must be as many noise runs as signal runs")
    samples = len(signal)
    mains = frequencies.main_terms(factors, samples, interval)
    products = frequencies.second_order_terms(mains, samples)

    tested = signal - noise if difference else signal
    swings, residual = harmonics.fit(tested, [term.cycles / samples for term in mains])
    floor = samples * (_ROUNDING * np.abs(signal).max()) ** 2
    noise_power = np.maximum(harmonics.periodogram(noise), floor)
    background = plain = noise_power, frequencies.free_ordinates([], samples)
    if difference:
        free = frequencies.free_ordinates(mains + products, samples)
        background = np.maximum(harmonics.periodogram(residual), floor), free

    def test(term: Term, swing: complex, share: float, factor: Factor | None = None) -> Effect:
        frequency = term.cycles / samples
        power, count = _noise_near(term.cycles, *background, neighbours)
        statistic = samples / 2 * abs(swing) ** 2 / power
        p_value = float(special.fdtrc(2, 2 * count, statistic))
        critical = special.fdtri(2, 2 * count, 1 - share)
        transfer = harmonics.bin_transfer(frequency) if binned else 1
        swing /= transfer * cmath.rect(1, factor.phase if factor else 0)
        alone = samples / 2 * abs(harmonics.harmonic(signal, frequency)) ** 2
        return Effect(
            factors=term.factors,
            period=interval / frequency,
            amplitude=abs(swing),
            margin=math.sqrt(2 / samples * power * critical) / abs(transfer),
            spectral_ratio=alone / _noise_near(term.cycles, *plain, neighbours)[0],
            statistic=statistic,
            df=(2, 2 * count),
            p_value=p_value,
            significant=p_value < share,
            gain=abs(swing) / factor.amplitude if factor and factor.amplitude else None,
            phase=math.degrees(cmath.phase(swing)) if factor else None,
        )

    each = zip(mains, swings, factors, strict=True)
    effects = [test(term, swing, level / len(mains), factor) for term, swing, factor in each]
    testable = frequencies.testable(products, mains, samples)
    second_order = [
        test(term, harmonics.harmonic(residual, term.cycles / samples), level / len(testable))
        for term in testable
    ]
    for ranking in (effects, second_order):
        ranking.sort(key=lambda effect: -effect.amplitude)
    smooth = ndimage.uniform_filter1d(noise_power[1:], neighbours, mode="reflect")
    ratio = harmonics.periodogram(signal)[1:] / np.maximum(smooth, floor)
    return Screening(
        response=response,
        verdict=verdict(response, effects, second_order),
        mean=float(noise.mean()),
        factors=effects,
        second_order=second_order,
        confidence=confidence,
        differenced=difference,
        interval=interval,
        notes=frequencies.collisions(mains, products),
        signal=signal,
        noise=noise,
        spectral_ratio=np.concatenate([[np.nan], ratio]),
    )


def _noise_near(cycles: float, power: Floats, free: Integers, count: int) -> tuple[float, int]:
    """The mean of the nearest `free` ordinates, which hold only noise, and how many there were."""
    # Reaching as far up as down keeps a sloping spectrum from tilting the mean.
    distances = np.abs(free - cycles)
    nearest = np.argsort(distances, kind="stable")[:count]
    nearest = nearest[distances[nearest] < cycles] if distances.min() < cycles else nearest[:1]
    return float(power[free[nearest]].mean()), len(nearest)


def check_test(neighbours: int, confidence: float) -> None:
    check_count("neighbours", neighbours, least=1, most=1000)
    check_number("confidence", confidence, least=0.5, most=1 - 1e-9)


def check_length(samples: int) -> None:
    if samples < MIN_SAMPLES:
        raise InputError(f"the runs have {samples} samples, and at least {MIN_SAMPLES} are needed")
    if samples > MAX_SAMPLES:
        raise InputError(
            f"the runs have {samples:,} samples, and the limit is {MAX_SAMPLES:,}: "
            "use a wider interval"
        )


def _average(name: str, runs: ArrayLike) -> tuple[Floats, int]:
    try:
        rows = np.atleast_2d(np.asarray(runs, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"the {name} runs must be equally long lists of numbers") from None
    if rows.ndim > 2 or rows.size == 0:
        raise InputError(f"the {name} run must be a list of numbers, or several, one to a row")
    if not np.all(np.abs(rows) < 1e100):
        raise InputError(f"the {name} run has missing or infinite values: every sample is needed")
    return rows.mean(axis=0), len(rows)
