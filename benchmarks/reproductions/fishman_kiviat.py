"""Fishman and Kiviat: the spectrum of a queue's length.

The long run lasts 4 million hours and uses the defaults of `spectrum`. Runs of 4,000 hours are the
paper's, and start empty; their spectra use its 300 Bartlett lags without prewhitening. The paper
has one run of each kind, and we have 200 to 4,000. Constant service lasts 20 hours, at load 0.9.

Shortest job first has the lower spectrum, by about their ratios. The typical ratio stays beyond
the bound somewhat further than in their run; it is nearly flat there.
"""

import math
from dataclasses import replace

import numpy as np

from benchmarks.reproductions.findings import (
    Finding,
    at_least,
    at_most,
    between,
    within,
    within_percent,
)
from queuewatch.detectors.analysis.comparison import compare
from queuewatch.detectors.analysis.description import Spectrum, spectrum
from queuewatch.detectors.analysis.lag_windows import ratio
from queuewatch.sim import Constant, Exponential, Regime, simulate

HEADLINES = (
    "Long run: correlation time",
    "Long run: g(0)",
    "4,000 hours: share of runs with g(0) below their 1010",
    "4,000 hours: coverage of our 95% interval for the mean",
    "40,000 hours: coverage of our 95% interval for the mean",
)

SEED = 1967
ARRIVALS, SERVICES = 4.5, 5.0
HOURS = 4_000
IN_ORDER = Regime(arrival_rate=ARRIVALS, service=Exponential(1 / SERVICES))
SHORTEST_FIRST = replace(IN_ORDER, discipline="sjf")
CONSTANT = Regime(arrival_rate=0.045, service=Constant(20))

# Morse's autocorrelation (equation 2.31c) mixes exponentials with these rates and weights.
_ANGLES = np.linspace(0, 2 * np.pi, 2_000, endpoint=False)
DECAYS = ARRIVALS + SERVICES - 2 * math.sqrt(ARRIVALS * SERVICES) * np.cos(_ANGLES)
WEIGHTS = 2 * (SERVICES - ARRIVALS) ** 3 * np.sin(_ANGLES) ** 2 / DECAYS**3 / len(_ANGLES)
VARIANCE = ARRIVALS * SERVICES / (SERVICES - ARRIVALS) ** 2


def morse(frequencies: np.ndarray) -> np.ndarray:
    """The spectrum of the M/M/1 queue in continuous time (equation 2.31d)."""
    angular = 2 * np.pi * frequencies[:, None]
    return VARIANCE * 2 / np.pi * (DECAYS / (DECAYS**2 + angular**2)) @ WEIGHTS


def morse_hourly(frequencies: np.ndarray) -> np.ndarray:
    """The same for hourly samples, into which all higher frequencies are folded."""
    cosines = np.cos(2 * np.pi * frequencies[:, None])
    return VARIANCE / np.pi * (np.sinh(DECAYS) / (np.cosh(DECAYS) - cosines)) @ WEIGHTS


def _hourly(system: Regime, *seed: int, hours: int = HOURS) -> np.ndarray:
    return simulate([system], duration=hours, seed=[SEED, *seed]).sample(1)


def _as_in_the_paper(lengths: np.ndarray, lags: int = 300) -> Spectrum:
    return spectrum(lengths, lags=lags, window="bartlett", prewhiten=False)


def _long_run(quick: bool) -> list[Finding]:
    found = spectrum(_hourly(IN_ORDER, hours=400_000 if quick else 4_000_000))
    slack = 3 if quick else 1
    curve = found.estimate
    truth, (low, high) = morse_hourly(curve.frequencies), curve.band()
    at_zero = float(morse(np.zeros(1))[0])
    return [
        Finding(
            "Morse's formula: f(0)",
            24.19,
            at_zero / VARIANCE,
            within(0.005, of=24.19),
            "With 2.31c corrected",
        ),
        Finding("Morse's formula: g(0)", 2177.2, at_zero, within(0.1, of=2177.2)),
        Finding("Long run: mean", 9, found.mean, within_percent(1.5 * slack, of=9)),
        Finding("Long run: variance", 90, found.variance, within_percent(5 * slack, of=90)),
        Finding(
            "Long run: correlation time",
            38,
            found.correlation_time,
            within_percent(10 * slack, of=38),
        ),
        Finding("Long run: g(0)", 2177.2, curve.density[0], within_percent(13 * slack, of=2177.2)),
        Finding(
            "Long run: autocorrelation at lag 38",
            "Fig. 5",
            found.autocorrelation[38],
            within(0.02 * slack, of=round(WEIGHTS @ np.exp(-38 * DECAYS), 4)),
        ),
        Finding(
            "Long run: share of Morse's spectrum within our 95% band",
            0.95,
            np.mean((low <= truth) & (truth <= high)),
            within(0.03 * slack, of=0.95),
            "Folded by hourly sampling",
        ),
        Finding(
            "Long run: estimate over the unfolded spectrum near Nyquist",
            "above 1.553",
            np.mean((curve.density / morse(curve.frequencies))[curve.frequencies > 0.48]),
            at_least(1.553),
            "Aliasing, as they suspect",
        ),
    ]


def _limits() -> list[Finding]:
    lengths = _hourly(IN_ORDER, 0)
    curve, coarse = _as_in_the_paper(lengths).estimate, _as_in_the_paper(lengths, 150).estimate
    low, high = (limit[75] / curve.density[75] for limit in curve.band())
    mixed = replace(curve, log_variance=np.full(301, coarse.log_variance[75]))
    # The two-sided bound at 90% is the one-sided bound at 95%.
    return [
        Finding(
            "Variance of a log spectrum, 300 lags",
            0.05,
            curve.log_variance[75],
            within(1e-6, of=0.05),
        ),
        Finding("Lower 95% limit of estimate over truth", 0.644, low, within(0.005, of=0.644)),
        Finding("Upper 95% limit of estimate over truth", 1.553, high, within(0.005, of=1.553)),
        Finding(
            "One-sided bound on a ratio of spectra",
            1.68,
            ratio(curve, curve).bound(0.9)[75],
            within(0.005, of=1.68),
        ),
        Finding(
            "The same with 150 lags on one side",
            1.57,
            ratio(curve, mixed).bound(0.9)[75],
            within(0.005, of=1.57),
        ),
        Finding(
            "Degrees of freedom with 500 lags",
            24,
            _as_in_the_paper(lengths, 500).estimate.degrees_of_freedom[75],
            within(0.01, of=24),
        ),
    ]


def _short_runs(quick: bool) -> list[Finding]:
    runs = [_hourly(IN_ORDER, run) for run in range(100 if quick else 4_000)]
    slack = 4 if quick else 1
    means = np.mean(runs, axis=1)
    margin = 1.96 * means.std()
    intervals = np.array([spectrum(lengths).mean_interval for lengths in runs[:1_000]])
    at_zero = np.array([_as_in_the_paper(lengths).estimate.density[0] for lengths in runs[:1_000]])
    return [
        Finding(
            "4,000 hours: variance of the mean",
            1.71,
            means.var(),
            within_percent(12 * slack, of=1.71),
        ),
        Finding(
            "4,000 hours: independent observations",
            53,
            VARIANCE / means.var(),
            within_percent(12 * slack, of=53),
        ),
        Finding(
            "4,000 hours: lower limit of the mean",
            5.65,
            9 - margin,
            within(0.15 * slack, of=6.44),
            "Misprint",
        ),
        Finding(
            "4,000 hours: upper limit of the mean",
            12.35,
            9 + margin,
            within(0.15 * slack, of=11.56),
            "Misprint",
        ),
        Finding(
            "4,000 hours: share of runs with g(0) below their 1010",
            "one run",
            np.mean(at_zero < 1010),
            between(0.05, 0.95),
            "Half the truth is typical",
        ),
        Finding(
            "4,000 hours: coverage of our 95% interval for the mean",
            "not tried",
            np.mean((intervals[:, 0] <= 9) & (intervals[:, 1] >= 9)),
            at_least(0.8 if quick else 0.85),
            "A short run",
        ),
    ]


def _coverage(quick: bool) -> Finding:
    runs = (_hourly(IN_ORDER, 1, run, hours=10 * HOURS) for run in range(30 if quick else 1_000))
    intervals = [spectrum(lengths).mean_interval for lengths in runs]
    return Finding(
        "40,000 hours: coverage of our 95% interval for the mean",
        "not tried",
        np.mean([low <= 9 <= high for low, high in intervals]),
        at_least(0.83) if quick else within(0.025, of=0.95),
    )


def _disciplines(quick: bool) -> list[Finding]:
    ratios, rejected = [], []
    for run in range(20 if quick else 200):
        # As in the paper, both disciplines serve the same jobs.
        shortest, in_order = _hourly(SHORTEST_FIRST, run), _hourly(IN_ORDER, run)
        ratios.append(
            ratio(_as_in_the_paper(shortest).estimate, _as_in_the_paper(in_order).estimate)
        )
        rejected.append(
            compare(shortest, _hourly(IN_ORDER, 2, run)).test("log_spectra").p_value < 0.05
        )
    typical = np.median([each.ratio for each in ratios], axis=0)
    frequencies, inside = ratios[0].frequencies, typical < ratios[0].bound(0.9)[75]
    return [
        Finding(
            "First come over shortest first: median ratio at 0",
            14.7,
            typical[0],
            within_percent(30, of=14.7),
            "Tables 2 and 5",
        ),
        Finding(
            "The same at 0.05 cycles an hour",
            6.8,
            typical[30],
            within_percent(30, of=6.8),
            "Tables 2 and 5",
        ),
        Finding(
            "Frequency at which the ratio falls within its bound",
            "about 0.25",
            frequencies[np.argmax(inside)],
            within(0.08, of=0.25),
        ),
        Finding(
            "Share of runs in which `compare` tells the spectra apart",
            "they differ",
            np.mean(rejected),
            at_least(0.9),
        ),
    ]


def _constant_service(quick: bool) -> list[Finding]:
    found = spectrum(_hourly(CONSTANT, hours=400_000 if quick else 8_000_000))
    peaks = [peak for peak in found.peaks if peak.frequency < 0.475]
    misplaced = [abs(peak.frequency - 0.05 * (rank + 1)) for rank, peak in enumerate(peaks)]
    short = [spectrum(_hourly(CONSTANT, run)).peaks for run in range(20 if quick else 200)]
    return [
        Finding(
            "Constant service: mean", 4.95, found.mean, within_percent(25 if quick else 6, of=4.95)
        ),
        Finding("Constant service: peaks below Nyquist", 9, len(peaks), within(0, of=9)),
        Finding(
            "Constant service: furthest from a multiple of 0.05",
            0,
            max(misplaced, default=math.nan),
            at_most(0.001),
        ),
        Finding(
            "Constant service: lowest peak over its surroundings",
            "10 or more",
            min((peak.height for peak in peaks), default=0),
            at_least(10),
        ),
        Finding(
            "Constant service: share of 4,000-hour runs that show the 20-hour cycle",
            "one run",
            np.mean([any(abs(peak.period - 20) < 1 for peak in each) for each in short]),
            at_least(0.8),
        ),
    ]


def run(quick: bool) -> list[Finding]:
    return [
        *_long_run(quick),
        *_limits(),
        *_short_runs(quick),
        _coverage(quick),
        *_disciplines(quick),
        *_constant_service(quick),
    ]
