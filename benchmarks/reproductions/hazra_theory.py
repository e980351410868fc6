"""An M/M/1 queue with arrival rate `rate + amplitude * sin(2 pi frequency t)`, without simulating.

A transfer is the swing of the departure rate over that of the arrival rate, as a complex number:
its modulus is the gain and its angle the phase.
"""

import cmath
import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# Doubling either changes no digit that the thesis prints.
_STATES = 120
_HARMONICS = 10


def kolmogorov(rate: float, amplitude: float, service_rate: float, frequency: float) -> np.ndarray:
    """Fourier coefficients 0, 1, 2, ... of the chance that the server is busy, for a cosine input.

    In the periodic solution of equations 5.3 and 5.4 each harmonic is tied only to the two beside
    it, so they are solved for at once, and there is no transient to wait out.
    """
    ones = np.ones(_STATES - 1)
    up = sparse.diags([ones, -np.append(ones, 0)], [-1, 0])
    down = sparse.diags([ones, -np.append(0, ones)], [1, 0])
    orders = np.arange(-_HARMONICS, _HARMONICS + 1)
    beside = sparse.eye(len(orders), k=1) + sparse.eye(len(orders), k=-1)
    system = (
        sparse.kron(sparse.eye(len(orders)), rate * up + service_rate * down)
        + sparse.kron(beside, amplitude / 2 * up)
        - sparse.kron(sparse.diags(2j * np.pi * frequency * orders), sparse.eye(_STATES))
    ).tolil()
    # One balance equation of the mean is redundant, and gives way to "the chances add up to 1".
    mean = _HARMONICS * _STATES
    system[mean, :] = 0
    system[mean, mean : mean + _STATES] = 1
    idle = spsolve(system.tocsc(), (np.arange(system.shape[0]) == mean) + 0j)[mean::_STATES]
    return np.append(1 - idle[0], -2 * idle[1:])


def kolmogorov_transfer(
    rate: float, amplitude: float, service_rate: float, frequency: float
) -> complex:
    return kolmogorov(rate, amplitude, service_rate, frequency)[1] * service_rate / amplitude


def closed_form(
    rate: float, service_rate: float, frequency: float, correction: float = 0
) -> complex:
    """Equation 5.47, where `correction` is mu T. At 0 it is equation 5.24, behind 5.26 and 6.2."""
    b = 2 * math.pi * frequency * service_rate / (service_rate - rate) ** 2
    return (1 + 1j * b * math.expm1(correction)) / (1 + 1j * b * math.exp(correction))


def small_swing_transfer(rate: float, service_rate: float, frequency: float) -> complex:
    """The exact limit for a small amplitude, which the thesis does not have.

    To first order in the amplitude, the generating function of the number in system stays finite
    in the unit disc only if this holds, where z is the busy period's Laplace transform.
    """
    total = rate + service_rate + 2j * math.pi * frequency
    z = (total - cmath.sqrt(total**2 - 4 * rate * service_rate)) / (2 * rate)
    return z * (service_rate - rate) / (service_rate - rate * z)
