"""Sinusoids in an evenly spaced sequence. Frequencies are in cycles per sample.

A sinusoid `a sin(2 pi f t + phase)` is held as the complex number `a exp(i phase)`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from queuewatch.detectors.arrays import Floats


def harmonic(values: Floats, frequency: float, binned: bool = False) -> complex:
    """The sinusoid at one frequency, by the Fourier transform."""
    turns = np.exp(-2j * np.pi * frequency * np.arange(len(values)))
    found = complex(2j * np.mean((values - values.mean()) * turns))
    return found / bin_transfer(frequency) if binned else found


def bin_transfer(frequency: float) -> complex:
    """What averaging over the interval after each sample's time does to a sinusoid."""
    return complex(np.sinc(frequency) * np.exp(1j * np.pi * frequency))


def fit(values: Floats, frequencies: Sequence[float]) -> tuple[list[complex], Floats]:
    """The sinusoids at `frequencies` by least squares, and what is left without them and the mean.

    For whole numbers of cycles this is the Fourier transform. For others, as in a recorded run
    that was stopped by hand, it keeps a strong factor from leaking into a weak one.
    """
    angles = 2 * np.pi * np.outer(np.arange(len(values)), frequencies)
    basis = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(values))])
    centred = values - values.mean()
    weights = np.linalg.lstsq(basis.T @ basis, basis.T @ centred)[0]
    sines, cosines = weights[:-1].reshape(2, -1)
    return list(map(complex, sines, cosines)), centred - basis @ weights


def periodogram(values: Floats) -> Floats:
    """Equation 2.2 of Morrice, Schruben and Jacobson, at 0, 1, 2, ... cycles per run."""
    power: Floats = np.abs(np.fft.rfft(values - values.mean())) ** 2
    return 2 / len(values) * power


def strongest_frequency(values: Floats) -> float:
    """The frequency of the sinusoid that fits best, which need not be a whole number of cycles."""
    peak = int(np.argmax(periodogram(values)))
    best = optimize.minimize_scalar(
        lambda cycles: np.var(fit(values, [cycles / len(values)])[1]),
        bounds=(max(peak - 0.7, 0.1), min(peak + 0.7, len(values) / 2)),
        method="bounded",
    )
    return float(best.x / len(values))
