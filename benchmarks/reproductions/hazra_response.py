"""Hazra: the frequency response of an M/M/1 queue.

`python -m benchmarks.reproductions.hazra_response` redraws docs/images/bode.png.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

from benchmarks.reproductions.findings import Finding, at_most, between, within, within_percent
from benchmarks.reproductions.hazra_runs import BINS, histograms
from benchmarks.reproductions.hazra_theory import (
    closed_form,
    kolmogorov,
    kolmogorov_transfer,
    small_swing_transfer,
)
from queuewatch.sim import Exponential, Regime, Wave
from queuewatch.sim.screening.harmonics import harmonic
from queuewatch.sim.screening.responses import Response

HEADLINES = (
    "Load 0.1: closed-form phase against Kolmogorov's, largest gap in degrees",
    "Load 0.7, ω = 0.25: closed-form gain over Kolmogorov's",
)

# Table, then arrival rate, amplitude, service rate and frequency, then the printed first harmonic
# and the value of equation 5.26.
FIRST_HARMONICS = [
    ("5.1", (0.5, 0.1, 4, 0.03125), 0.024937, 0.024949),
    ("5.1", (0.5, 0.1, 4, 0.125), 0.024061, 0.024216),
    ("5.2", (1, 0.7, 4, 0.015625), 0.174691, 0.174834),
    ("5.3", (1, 0.1, 2, 0.015625), 0.048260, 0.049063),
    ("5.4", (2.5, 0.1, 4, 0.015625), 0.024229, 0.024628),
]
# Figures 6.1 and 6.2.
LOADS = (0.1, 0.3, 0.5, 0.7)
AMPLITUDE = 0.1
FREQUENCIES = 2.0 ** np.arange(-9, -1)
# A whole number of periods at every frequency, and many times the slowest queue's settling time.
WARMUP = 512


@dataclass(frozen=True)
class Curve:
    """The transfer at each of FREQUENCIES, three ways, at an arrival rate of 1."""

    load: float
    simulated: np.ndarray
    kolmogorov: np.ndarray
    closed_form: np.ndarray


def run(quick: bool) -> list[Finding]:
    replications = 40 if quick else 4000
    curves = [_curve(load, replications) for load in LOADS]
    return [*_tables(), *_bode(curves, replications), _high_load()]


def _tables() -> list[Finding]:
    findings = []
    for table, setting, printed, closed in FIRST_HARMONICS:
        rate, amplitude, service_rate, frequency = setting
        what = f"Table {table}, harmonic 1, λ {rate} ± {amplitude}, μ {service_rate}, ω {frequency}"
        approximate = amplitude / service_rate * abs(closed_form(rate, service_rate, frequency))
        findings += [
            Finding(what, printed, abs(kolmogorov(*setting)[1]), within(1e-5, of=printed)),
            Finding("The same by equation 5.26", "close", approximate, within(1e-6, of=closed)),
        ]
    return [
        *findings,
        Finding(
            "Table 5.2, harmonic 2, λ 1 ± 0.7",
            0.001838,
            abs(kolmogorov(1, 0.7, 4, 0.015625)[2]),
            within(1e-5, of=0.001838),
        ),
        Finding(
            "Table 5.1, the mean term",
            0.875,
            kolmogorov(0.5, 0.1, 4, 0.03125)[0].real,
            within(1e-6, of=0.125),
            "The column holds 1 - λ/μ, the idle share, where the text defines it as λ/μ.",
        ),
        Finding(
            "Table 5.3, harmonic 1 at load 0.75",
            0.048673,
            abs(kolmogorov(1, 0.1, 4 / 3, 0.015625)[1]),
            within_percent(2, of=0.048673),
            "Its mean of 0.250948, for an exact 0.25, shows that this row had not settled.",
        ),
    ]


def _curve(load: float, replications: int) -> Curve:
    def simulated(seed: int, frequency: float) -> complex:
        queue = Regime(arrival_rate=Wave(1, AMPLITUDE, 1 / frequency), service=Exponential(load))
        [rate] = histograms({"": queue}, [Response("throughput")], replications, seed, WARMUP)
        return harmonic(rate, frequency, binned=True) / AMPLITUDE

    first_seed = round(1000 * load)
    return Curve(
        load,
        np.array([simulated(*each) for each in enumerate(FREQUENCIES, start=first_seed)]),
        np.array([kolmogorov_transfer(1, AMPLITUDE, 1 / load, each) for each in FREQUENCIES]),
        np.array([closed_form(1, 1 / load, each) for each in FREQUENCIES]),
    )


def _bode(curves: list[Curve], replications: int) -> list[Finding]:
    # Departures are nearly Poisson at rate 1, so each part of a simulated transfer has this error.
    error = math.sqrt(2 / (BINS * replications)) / AMPLITUDE
    findings = [
        Finding(
            f"Load {curve.load}: simulated transfer against Kolmogorov's, largest gap",
            "not given",
            np.abs(curve.simulated - curve.kolmogorov).max(),
            at_most(round(4.5 * error, 3)),
            "4.5 standard errors, over gain and phase together at 8 frequencies.",
        )
        for curve in curves
    ]
    light, heavy = curves[0], curves[-1]
    exact = [
        abs(kolmogorov_transfer(1, 1e-3, 1 / load, f) - small_swing_transfer(1, 1 / load, f))
        for load in LOADS
        for f in FREQUENCIES[::3]
    ]
    return [
        *findings,
        Finding(
            "Kolmogorov's transfer against the exact one for small swings, largest gap",
            "not given",
            max(exact),
            at_most(1e-5),
        ),
        Finding(
            "Load 0.1: closed-form phase against Kolmogorov's, largest gap in degrees",
            "matches",
            _phase_gap(light),
            at_most(1),
        ),
        Finding(
            "Load 0.7: closed-form phase against Kolmogorov's, largest gap in degrees",
            "does not match",
            _phase_gap(heavy),
            between(15, 35),
        ),
        Finding(
            "Load 0.7, ω = 0.25: closed-form gain over Kolmogorov's",
            "matches, even at high load",
            abs(heavy.closed_form[-1] / heavy.kolmogorov[-1]),
            within(0.01, of=abs(heavy.closed_form[-1] / small_swing_transfer(1, 1 / 0.7, 0.25))),
            "We disagree: at high frequencies the ratio tends to 1 less the load.",
        ),
        Finding(
            "Closed-form gain at twice the corner frequency",
            3**-0.5,
            abs(closed_form(1, 2, 2 / (4 * math.pi))),
            within(1e-6, of=5**-0.5),
            "Equation 6.4 lacks the square that equation 6.2 has.",
        ),
    ]


def _phase_gap(curve: Curve) -> float:
    return np.abs(np.angle(curve.closed_form / curve.kolmogorov, deg=True)).max()


def _high_load() -> Finding:
    exact = kolmogorov_transfer(1, 0.1, 1.25, 0.03125)
    best = optimize.brentq(lambda mu_t: abs(closed_form(1, 1.25, 0.03125, mu_t)) - abs(exact), 0, 1)
    ours, right = np.angle([closed_form(1, 1.25, 0.03125, best), exact], deg=True)
    return Finding(
        "Section 5.2.4: the correction μT that gives the right gain at load 0.8",
        0.47,
        best,
        within(0.03, of=0.47),
        f"It does not mend the phase, which is then {ours:.0f}° for a true {right:.0f}°.",
    )


def draw(path: Path, replications: int = 1000) -> None:
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    gain, phase = figure.subplots(2, sharex=True)
    fine = np.geomspace(FREQUENCIES[0], FREQUENCIES[-1], 40)
    for number, load in enumerate(LOADS):
        curve = _curve(load, replications)
        exact = [kolmogorov_transfer(1, AMPLITUDE, 1 / load, each) for each in fine]
        closed = [closed_form(1, 1 / load, each) for each in fine]
        for axes, part in ((gain, np.abs), (phase, lambda z: np.angle(z, deg=True))):
            axes.semilogx(fine, part(exact), f"C{number}-", label=f"load {load}")
            axes.semilogx(fine, part(closed), f"C{number}--", linewidth=1)
            axes.semilogx(FREQUENCIES, part(curve.simulated), f"C{number}o", markersize=5)
            axes.grid(alpha=0.3)
    gain.legend(loc="lower left")
    styles = {"o": "simulation", "-": "Kolmogorov equations", "--": "closed form"}
    keys = [phase.plot([], [], f"k{style}", label=text)[0] for style, text in styles.items()]
    phase.legend(handles=keys, loc="lower left")
    gain.set(
        ylabel="gain", title="Departure rate of an M/M/1 queue, for arrivals at 1 + 0.1 sin 2πft"
    )
    phase.set(
        ylabel="phase (degrees)", xlabel="frequency f (cycles per mean time between arrivals)"
    )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(__file__).parents[2] / "docs" / "images" / "bode.png")
