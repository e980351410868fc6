"""Whether two series come from the same system: Morgan and Barton's tests, and log spectra."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from queuewatch.detectors.analysis import batch_tests, lag_windows
from queuewatch.detectors.analysis.batch_tests import BATCH_COUNTS, Band, TwoSampleTest, welch
from queuewatch.detectors.analysis.correlation import memory
from queuewatch.detectors.analysis.inputs import (
    as_numbers,
    as_series,
    origin_and_unit,
    require_between,
    require_count,
)
from queuewatch.detectors.arrays import Floats
from queuewatch.detectors.errors import InputError

# A correlation time of 0.5 is independence. At this one, a 5% test rejects 9% of the time.
_BUNCHED = 0.67


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found.

    Attributes:
        tests: `wafm`, `unweighted`, `batch_means`, `log_spectra`, and `inter_arrival` if
            arrivals were given. The means of `log_spectra` are standard deviations in `octave`.
        counted: The names of the tests that count toward `p_value`.
        mean_error: The standard error of the difference between the two means.
        batches: How many A and B were cut into.
        batch_length: In samples.
        independent: Whether the batches are long enough for the p-values to hold.
        octave: The frequencies at which the log spectra differ most surely.
        by_batch: For the first three tests, the value of each batch of A and of B.
        spectra: B's spectrum over A's, with Fishman and Kiviat's bound.
        warnings: Reasons to doubt the tests, as sentences.
    """

    tests: list[TwoSampleTest]
    counted: list[str]
    mean_error: float
    interval: float
    batches: tuple[int, int]
    batch_length: int
    independent: bool
    band: Band
    octave: tuple[float, float]
    by_batch: dict[str, tuple[Floats, Floats]]
    spectra: lag_windows.Ratio
    warnings: list[str]

    def test(self, name: str) -> TwoSampleTest:
        return {test.name: test for test in self.tests}[name]

    @property
    def p_value(self) -> float:
        """For all the tests together, by Bonferroni's bound."""
        return min(1.0, len(self.counted) * min(self.test(name).p_value for name in self.counted))

    def significant(self, confidence: float = 0.95) -> list[str]:
        """The tests that find a difference, all of them together holding to `confidence`."""
        chance = (1 - require_between("confidence", confidence, 0, 1)) / len(self.counted)
        return [name for name in self.counted if self.test(name).p_value < chance]


def compare(
    a: ArrayLike,
    b: ArrayLike,
    *,
    interval: float = 1.0,
    batches: int | None = None,
    band: Band | None = None,
    lags: int | None = None,
    arrivals: tuple[ArrayLike, ArrayLike] | None = None,
) -> Comparison:
    """Test two series, evenly spaced at the same `interval`. Missing samples (NaN) are cut out.

    Args:
        batches: How many batches the shorter series is cut into. The other gets as many more of
            that length as it has room for. By default 40, or fewer if those would be too short.
        band: The Fourier indices of waFm, in cycles per batch, both ends included. By default all.
        lags: The lag window of the two spectra.
        arrivals: The arrival times of A and of B, for the inter-arrival test.

    >>> calm, busy = np.random.default_rng(1).poisson([[4], [5]], (2, 10_000))
    >>> compare(calm, busy).test("wafm").p_value < 0.001
    True
    """
    interval = require_between("interval", interval, 0)
    fewest = BATCH_COUNTS[-1] if batches is None else require_count("batches", batches, 2)
    least = fewest * batch_tests.SHORTEST_BATCH
    given = as_series(a, "A", least), as_series(b, "B", least)
    origin, unit = origin_and_unit(*given)
    pair = [(series[~np.isnan(series)] - origin) / unit for series in given]
    shortest, memories = min(map(len, pair)), [memory(series) for series in pair]
    remembered = max(each.area for each in memories)

    count = batches or batch_tests.batch_count(shortest, remembered)
    length = shortest // count
    band = _checked(band, length)
    cuts = [s[: count * len(s) // shortest * length].reshape(-1, length) for s in pair]
    sizes = list(map(batch_tests.magnitudes, cuts))
    by_batch = {
        "wafm": [batch_tests.wafm(each, band) for each in sizes],
        "unweighted": [batch_tests.unweighted(each, band) for each in sizes],
        "batch_means": [each.mean(axis=1) for each in cuts],
    }
    tests, restored = [], {}
    for name, (of_a, of_b) in by_batch.items():
        shift = origin if name == "batch_means" else 0.0
        tests.append(_in_units(welch(name, of_a, of_b), unit, shift))
        restored[name] = of_a * unit + shift, of_b * unit + shift
    spectral, (low, high) = _log_spectra(*cuts)
    tests.append(_in_units(spectral, unit))
    counted = [test.name for test in tests]
    doubts = batch_tests.batch_doubts(shortest, length, remembered, by_batch)
    warnings = list(doubts)
    if arrivals is not None:
        tests.append(inter_arrival(*arrivals))
        gaps = map(_gaps, arrivals, "AB")
        if any(np.ptp(each) and memory(each / each.max()).area > _BUNCHED for each in gaps):
            warnings.append(
                "The times between arrivals are not independent, so their p-value is too small "
                "and is left out of the verdict."
            )
        else:
            counted.append("inter_arrival")

    if lags is None:
        lags = lag_windows.choose_lags(shortest, max(each.reach for each in memories), "parzen")
    curves = (lag_windows.estimate(series, lags, "parzen", True, interval) for series in pair)
    return Comparison(
        tests=tests,
        counted=counted,
        mean_error=unit * math.hypot(*map(batch_tests.standard_error, by_batch["batch_means"])),
        interval=interval,
        batches=(len(cuts[0]), len(cuts[1])),
        batch_length=length,
        independent=not doubts,
        band=band,
        octave=(low / (length * interval), high / (length * interval)),
        by_batch=restored,
        spectra=lag_windows.ratio(*curves),
        warnings=warnings,
    )


def inter_arrival(a: ArrayLike, b: ArrayLike) -> TwoSampleTest:
    """Welch's test of the times between arrivals. It takes them to be independent."""
    of_a, of_b = _gaps(a, "A"), _gaps(b, "B")
    unit = float(of_a.mean())
    return _in_units(welch("inter_arrival", of_a / unit, of_b / unit), unit)


def _gaps(times: ArrayLike, name: str) -> Floats:
    arrived = np.sort(as_numbers(times, f"the arrivals of {name}"))
    gaps = np.diff(arrived[~np.isnan(arrived)])
    if len(gaps) < 2 or not gaps.any():
        raise InputError(f"{name} has too few arrivals: at least 3, not all at once, are needed")
    return gaps


def _checked(band: Band | None, length: int) -> Band:
    nyquist = length // 2
    if band is None:
        return 1, nyquist
    if len(band) != 2:
        raise InputError(f"band must be two Fourier indices, not {band!r}")
    low = require_count("the band's first index", band[0], 1)
    high = require_count("the band's last index", band[1], low)
    if high > nyquist:
        raise InputError(
            f"the band {low}:{high} passes Nyquist, which is index {nyquist} in batches of "
            f"{length} samples: end the band there, or use fewer batches"
        )
    return low, high


def _in_units(test: TwoSampleTest, unit: float, origin: float = 0.0) -> TwoSampleTest:
    return replace(test, mean_a=test.mean_a * unit + origin, mean_b=test.mean_b * unit + origin)


def _log_spectra(a: Floats, b: Floats) -> tuple[TwoSampleTest, Band]:
    """The octave in which the log spectra differ most surely, its p-value raised for the search.

    The paper's variance of a log spectrum is for Gaussian series. In a queue a busy record
    lifts every frequency at once, so here the variance comes from the batches.
    """
    nyquist = a.shape[1] // 2
    lows = [2**octave for octave in range((nyquist // 2).bit_length())]
    octaves = list(zip(lows, [*(low - 1 for low in lows[1:]), nyquist], strict=True))
    powers = (np.add.reduceat(batch_tests.tapered_power(each), lows, axis=1).T for each in (a, b))
    logs = (map(batch_tests.jackknifed_logs, each) for each in powers)
    tests = [welch("log_spectra", *pair) for pair in zip(*logs, strict=True)]
    best = min(tests, key=lambda test: (test.p_value, -abs(test.statistic)))
    mean_a, mean_b = math.exp(best.mean_a / 2), math.exp(best.mean_b / 2)
    found = replace(best, p_value=min(1.0, best.p_value * len(tests)), mean_a=mean_a, mean_b=mean_b)
    return found, octaves[tests.index(best)]
