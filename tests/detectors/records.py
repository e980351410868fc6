"""State for routines that a test calls as plain Python, which spares it their compiling."""

import numpy as np


def blank(kind):
    """One record of zeros, whose fields are attributes."""
    return np.zeros(1, kind).view(np.recarray)[0]
