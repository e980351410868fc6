"""waFm, the frequency-weighted mean of a window's Fourier magnitudes.

Morgan and Barton (Fourier Trajectory Analysis for System Discrimination, equation 9) weight each
magnitude by its frequency w. Here the transform is taken of the window's steps. That weights by
2 sin(w/2), the same thing for a sampled signal, and has no false jump between the window's ends.

The transform is written out because windows are tiny: a call into pocketfft costs more than
everything else that is done for a window.
"""

import math

import numpy as np

from queuewatch.detectors.arrays import Floats, Record, record
from queuewatch.detectors.compiled import routine

LONGEST_WINDOW = 64
_HALF = LONGEST_WINDOW // 2
_STAGES = _HALF.bit_length() - 1

SPECTRUM = record(re=("f8", _HALF), im=("f8", _HALF), magnitude=("f8", _HALF + 1))

_COS = np.cos(np.pi * np.arange(_HALF + 1) / _HALF)
_SIN = -np.sin(np.pi * np.arange(_HALF + 1) / _HALF)
_BIT_REVERSED = np.array([int(f"{i:0{_STAGES}b}"[::-1], 2) for i in range(_HALF)], dtype=np.uint64)


@routine
def transform(steps: Floats, start: int, size: int, spectrum: Record) -> None:
    """Fill `spectrum.magnitude[1 : size // 2 + 1]` from `steps[start : start + size]`.

    `size` is a power of two. Magnitudes are scaled so that their squares average the mean
    squared step. Even and odd steps travel as the two parts of one half-length complex FFT.
    """
    re, im, half = spectrum.re, spectrum.im, size // 2
    stride = _HALF // half
    for i in range(half):
        place = _BIT_REVERSED[i * stride]
        re[place], im[place] = steps[np.uint64(start + 2 * i)], steps[np.uint64(start + 2 * i + 1)]
    for stage in range(_STAGES):
        span = 1 << stage
        if span >= half:
            break
        turn = _HALF // span
        for pair in range(half // 2):
            j = pair & (span - 1)
            a, b = 2 * pair - j, 2 * pair - j + span
            cos, sin = _COS[j * turn], _SIN[j * turn]
            x, y = re[b] * cos - im[b] * sin, re[b] * sin + im[b] * cos
            re[a], im[a], re[b], im[b] = re[a] + x, im[a] + y, re[a] - x, im[a] - y
    scale = 0.25 / size
    for k in range(1, half + 1):
        a, b = k & (half - 1), half - k
        odd_re, odd_im = im[a] + im[b], re[b] - re[a]
        cos, sin = _COS[k * stride], _SIN[k * stride]
        x = re[a] + re[b] + odd_re * cos - odd_im * sin
        y = im[a] - im[b] + odd_re * sin + odd_im * cos
        spectrum.magnitude[k] = math.sqrt((x * x + y * y) * scale)


@routine
def wafm(spectrum: Record, size: int, low: float, high: float) -> float:
    """The mean magnitude above `low` and up to `high`, as shares of the Nyquist frequency.

    A band narrower than the window can resolve gets the next frequency up.
    """
    first = int(low * (size // 2)) + 1
    last = max(first, int(high * (size // 2)))
    total = 0.0
    for k in range(first, last + 1):
        total += spectrum.magnitude[k]
    return total / (last - first + 1)
