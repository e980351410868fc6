"""The queue simulator, and the evaluations and experiments that run on it."""

from queuewatch.sim.laws import Constant, Erlang, Exponential, Hyperexponential, Lognormal, Uniform
from queuewatch.sim.rates import Profile, Wave
from queuewatch.sim.regime import ArrivalTrace, Regime
from queuewatch.sim.run import Run
from queuewatch.sim.simulator import simulate, simulate_network

__all__ = [
    "ArrivalTrace",
    "Constant",
    "Erlang",
    "Exponential",
    "Hyperexponential",
    "Lognormal",
    "Profile",
    "Regime",
    "Run",
    "Uniform",
    "Wave",
    "simulate",
    "simulate_network",
]
