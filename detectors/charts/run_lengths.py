"""From a mean time between false alarms to a control limit, for independent normal data.

The approximations are Siegmund's (Sequential Analysis, 1985). At the run lengths in use they are
within a tenth of the exact values, which moves a limit by about one percent.
"""

import math

from queuewatch.detectors.compiled import routine

_OVERSHOOT = 1.166  # Twice the mean overshoot of a normal random walk over a boundary.


@routine
def _density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@routine
def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2


@routine
def ewma_run_length(weight: float, limit: float) -> float:
    """In-control run length of a two-sided EWMA chart. Weight 1 is the Shewhart chart.

    `limit` is in standard deviations of the EWMA itself.
    """
    if weight >= 1:
        return 1 / (2 * _tail(limit))
    decay = -math.log(1 - weight)
    x = limit * math.sqrt(decay / 2)
    discreteness = (0.5 - _tail(x)) / (x * (x * (1 - _tail(x)) + _density(x)))
    return 1 / (2 * decay * limit * _density(limit) * discreteness)


@routine
def ewma_limit(weight: float, run_length: float) -> float:
    """The limit that gives `run_length`, but never under two sigmas."""
    if run_length == math.inf:
        return math.inf
    limit = 3.0
    for _ in range(6):
        shortfall = math.log(run_length / ewma_run_length(weight, limit))
        limit = math.sqrt(max(limit * limit + 2 * shortfall, 4.0))
    return limit


@routine
def cusum_limit(slack: float, run_length: float) -> float:
    """The limit of a two-sided CUSUM chart that gives `run_length`, in sigmas like its slack."""
    exponent = 5.0
    for _ in range(6):
        exponent = math.log(4 * slack * slack * run_length + exponent + 1)
    return exponent / (2 * slack) - _OVERSHOOT


@routine
def student_limit(limit: float, degrees: float) -> float:
    """The same tail probability when sigma is estimated: Wallace's (1959) bound for Student's t."""
    return math.sqrt(degrees * math.expm1(min(limit * limit / (degrees - 0.5), 200.0)))
