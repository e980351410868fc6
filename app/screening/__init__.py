"""Which factor matters? Frequency-domain experiments, on a model or on recorded runs.

`screen` takes a model, `screen_runs` evenly spaced samples, and `screen_recordings` what
`queuewatch.stream.files.read` returns.
"""

from queuewatch.screening.plot import plot_screening
from queuewatch.screening.recordings import screen_recordings
from queuewatch.sim.screening.effects import screen_runs
from queuewatch.sim.screening.experiment import Experiment, read_experiment, screen
from queuewatch.sim.screening.frequencies import Design, Factor, design
from queuewatch.sim.screening.results import Effect, Screening

__all__ = [
    "Design",
    "Effect",
    "Experiment",
    "Factor",
    "Screening",
    "design",
    "plot_screening",
    "read_experiment",
    "screen",
    "screen_recordings",
    "screen_runs",
]
