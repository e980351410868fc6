"""Morrice, Schruben and Jacobson: how a start-up transient distorts the F test, and the cure.

The paper has formulas but no numbers. Its model 3.1 is run here with one factor, white noise of
variance 1 and the transient that it suggests, `BETA * exp(-ALPHA * t)`.

The share of 5,000 trials that reject must be within four standard errors of what the paper's
distributions predict. The last four findings are from simulated queues.
"""

import math

import numpy as np
from scipy import special, stats

from benchmarks.reproductions.findings import Finding, Tolerance, at_least, at_most, within
from queuewatch.screening import Experiment, Factor, screen, screen_runs
from queuewatch.sim import Regime

HEADLINES = (
    "An effect, no transient: power",
    "An effect, a transient: power",
    "Differenced, an effect, a transient: power",
    "An idle factor beside two that swing by 30%: share rejected, against the noise run",
    "The same idle factor, differenced",
)

BETA, ALPHA = 20.0, 0.05
SAMPLES = 256
PERIOD = 16
AMPLITUDE = 0.6
LEVEL = 0.05
AS_PUBLISHED = {"difference": False, "neighbours": 1}


def run(quick: bool) -> list[Finding]:
    trials = 400 if quick else 5000
    random = np.random.default_rng(1990)

    def rejections(amplitude: float, beta: float, samples: int = SAMPLES, **test) -> float:
        effect, transient = _effect(amplitude, samples), _transient(beta, samples)
        found = 0
        for _ in range(trials):
            signal, noise = random.standard_normal((2, samples)) + transient
            screening = screen_runs(signal + effect, noise, [Factor("x", PERIOD)], **test)
            found += screening.factors[0].p_value < LEVEL
        return found / trials

    def published(what: str, law: str, amplitude: float, beta: float, samples: int = SAMPLES):
        ours = rejections(amplitude, beta, samples, **AS_PUBLISHED)
        return Finding(what, law, ours, _about(_predicted(amplitude, beta, samples), trials))

    # The difference of two runs has twice the variance, and 16 neighbours measure it.
    cured = stats.ncf.sf(stats.f.isf(LEVEL, 2, 32), 2, 32, SAMPLES * AMPLITUDE**2 / 4)
    doubly = "doubly non-central F"
    return [
        published("No effect, no transient: share rejected at 5%", "F(2, 2)", 0, 0),
        published("An effect, no transient: power", "non-central F", AMPLITUDE, 0),
        published("No effect, a transient: share rejected", doubly, 0, BETA),
        published("An effect, a transient: power", doubly, AMPLITUDE, BETA),
        published(
            "No effect, a transient, 32 times the run", "tends to 0.05", 0, BETA, 32 * SAMPLES
        ),
        Finding(
            "Differenced, no effect, a transient: share rejected",
            "transient eliminated",
            rejections(0, BETA),
            _about(LEVEL, trials),
        ),
        Finding(
            "Differenced, an effect, a transient: power",
            "transient eliminated",
            rejections(AMPLITUDE, BETA),
            _about(cured, trials),
            "The paper gives no test for the difference. Ours takes the noise from 16 neighbours.",
        ),
        *_queues(quick),
    ]


def _about(share: float, trials: int) -> Tolerance:
    """Four binomial standard errors, and room for one chance rejection."""
    margin = 4 * math.sqrt(share * (1 - share) / trials) + 1 / trials
    return within(round(margin, 4), of=round(share, 4))


def _effect(amplitude: float, samples: int) -> np.ndarray:
    return amplitude * np.cos(2 * np.pi * np.arange(samples) / PERIOD)


def _transient(beta: float, samples: int) -> np.ndarray:
    return beta * np.exp(-ALPHA * np.arange(samples))


def _predicted(amplitude: float, beta: float, samples: int) -> float:
    """The chance that the ratio passes its limit, with the non-centralities of equation 3.4."""
    transient = _transient(beta, samples)
    counts = np.arange(400)
    weights = [
        stats.poisson.pmf(counts, abs(np.fft.fft(mean)[samples // PERIOD]) ** 2 / samples)
        for mean in (transient + _effect(amplitude, samples), transient)
    ]
    # A non-central chi-square is a Poisson mixture of central ones, whose ratio is a beta's.
    tails = special.betainc(1 + counts, 1 + counts[:, None], LEVEL)
    return float(weights[0] @ tails @ weights[1])


def _queues(quick: bool) -> list[Finding]:
    """The same on simulated queues, whose noise is neither white nor additive."""

    def rejections(experiment: Experiment, factor: str, trials: int, **test) -> float:
        screenings = (screen(experiment, seed, **test) for seed in range(trials))
        effects = (effect for each in screenings for effect in each.factors)
        return np.mean([effect.p_value < LEVEL for effect in effects if effect.name == factor])

    trials = 20 if quick else 200
    backlog = Experiment(
        {"queue": Regime(arrival_rate=0.5, backlog=150)},
        factors=["arrival_rate"],
        period=32,
        replications=50,
    )
    findings = [
        Finding(
            "M/M/1 that starts with 150 jobs: power for the arrival rate, not differenced",
            "may affect the power",
            rejections(backlog, "arrival_rate", trials, difference=False),
            at_most(0.2),
            "This row and the next both use 16 neighbours, and differ in differencing alone.",
        ),
        Finding(
            "The same, differenced",
            "reduces the effect",
            rejections(backlog, "arrival_rate", trials),
            at_least(0.7),
        ),
    ]
    if quick:
        return findings
    # Nothing at the second station can reach back to the first.
    stations = {"first": Regime(arrival_rate=0.6, routes={"second": 1}), "second": Regime()}
    tandem = Experiment(stations, station="first", swing=0.3, period=80, replications=1)
    return [
        *findings,
        Finding(
            "An idle factor beside two that swing by 30%: share rejected, against the noise run",
            LEVEL,
            rejections(tandem, "second.speed", 1000, difference=False),
            at_least(_about(LEVEL, 1000).high),
            "We disagree for queues: swinging one factor raises the noise at every frequency.",
        ),
        Finding(
            "The same idle factor, differenced",
            LEVEL,
            rejections(tandem, "second.speed", 1000),
            _about(LEVEL, 1000),
        ),
    ]
