"""Calls each kernel of the engine, the detector and the simulator, so that all are compiled."""

import numpy as np

from queuewatch.sim import Regime, simulate
from queuewatch.stream.daemon.starting import load_kernels
from queuewatch.stream.detector import Detector
from queuewatch.stream.timing.grid import resample


def rehearse() -> None:
    load_kernels()
    Detector().update_many([0.0])
    resample(np.arange(3.0), np.zeros(3))
    for servers in (1, 2):  # A lone server has a kernel of its own.
        simulate(Regime(arrival_rate=0.5, servers=servers), duration=10).sample(1)


if __name__ == "__main__":
    rehearse()
