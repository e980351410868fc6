"""Hazra: tandem, feed-forward and feedback networks, and their flow balance.

The thesis's spike heights come from 100 replications and have a standard error of about 4.5, which
sets their tolerance. Ours come from 4,000.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.reproductions.findings import Finding, at_least, at_most, within
from benchmarks.reproductions.hazra_runs import (
    ARRIVALS,
    BINS,
    FREQUENCY,
    LAWS,
    height,
    histograms,
    prominence,
)
from benchmarks.reproductions.hazra_theory import closed_form
from queuewatch.sim import Exponential, Regime
from queuewatch.sim.screening.harmonics import harmonic
from queuewatch.sim.screening.responses import Response

HEADLINES = (
    "Table 6.1, gain of node 1",
    "Example 6.2: simulation against flow balance, largest gap per unit of input",
)

# The service rate at every node in chapter 6.
SERVICE_RATE = 4.0
# The thesis's heights are from 100 replications, which leaves them this standard error at most.
THEIR_ERROR = math.sqrt(BINS / 2 / 100)


@dataclass(frozen=True)
class Network:
    """The share of outside arrivals that go to each node, and the routing matrix."""

    entries: list[float]
    routing: list[list[float]]

    def departures(self, laws: list, replications: int, seed: int) -> list[np.ndarray]:
        stations = {
            str(node): Regime(
                arrival_rate=replace(ARRIVALS, mean=share, amplitude=share * ARRIVALS.amplitude),
                service=law,
                routes={str(to): chance for to, chance in enumerate(self.routing[node])},
            )
            for node, (share, law) in enumerate(zip(self.entries, laws, strict=False))
        }
        responses = [Response("throughput", name) for name in stations]
        return histograms(stations, responses, replications, seed)

    def flows(self, transfers: np.ndarray | float = 1.0) -> np.ndarray:
        """Equation 6.7: each node's swing out, for a swing of 1 into the network."""
        through = np.eye(len(self.entries)) * transfers
        balance = np.eye(len(self.entries)) - through @ np.transpose(self.routing)
        return np.linalg.solve(balance, through @ self.entries)

    def transfers(self) -> np.ndarray:
        return np.array([closed_form(flow, SERVICE_RATE, FREQUENCY) for flow in self.flows()])


TANDEM = Network([1, 0, 0], [[0, 1, 0], [0, 0, 1], [0, 0, 0]])
FEED_FORWARD = Network([1, 0, 0, 0], [[0, 0.6, 0.4, 0], [0, 0, 0, 0.8], [0, 0, 0, 0.8], [0] * 4])
FEEDBACK = Network(
    [0.4, 0, 0.6, 0, 0],
    [[0, 0.8, 0.2, 0, 0], [0.4, 0, 0, 0, 0.4], [0, 0, 0, 1, 0], [0, 0.2, 0, 0, 0.8], [0] * 5],
)


def run(quick: bool) -> list[Finding]:
    replications = 100 if quick else 4000
    return [
        *_general_service(quick),
        *_theory(),
        *_heights("6.1", FEED_FORWARD, [202, 120, 80, 160], replications),
        *_heights("6.2", FEEDBACK, [134, 136, 148, 148, 171], replications),
    ]


def _general_service(quick: bool) -> list[Finding]:
    laws = [*LAWS.values(), LAWS["exponential"]]
    examples = {"3.5, tandem": TANDEM, "3.6, feed-forward": FEED_FORWARD, "3.7, feedback": FEEDBACK}
    findings = [
        Finding(
            f"Example {name}: the departure rate's spike over all else",
            "a distinct spike",
            min(prominence(rate, FREQUENCY) for rate in network.departures(laws, 100, seed)),
            at_least(4),
            "The least over the nodes.",
        )
        for seed, (name, network) in enumerate(examples.items(), start=1)
    ]
    y1, y2, y3, y4 = map(height, FEED_FORWARD.departures(laws, 200 if quick else 2000, 4))
    slack = 0.05 if quick else 0.02
    return [
        *findings,
        Finding("Equation 3.10: spike 2 over spike 1", 0.6, y2 / y1, within(slack, of=0.6)),
        Finding("Equation 3.11: spike 3 over spike 1", 0.4, y3 / y1, within(slack, of=0.4)),
        Finding("Equation 3.12: 4 over 2 and 3", 0.8, y4 / (y2 + y3), within(slack, of=0.8)),
    ]


def _theory() -> list[Finding]:
    gains = zip([0.999, 0.998, 0.999, 0.997], [0.9962, 0.9977, 0.9982, 0.9971], strict=True)
    findings = [
        Finding(
            f"Table 6.1, gain of node {node}",
            printed,
            abs(FEED_FORWARD.transfers()[node - 1]),
            within(1e-4, of=right),
            "" if round(right, 3) == printed else "The table does not follow from equation 6.3.",
        )
        for node, (printed, right) in enumerate(gains, start=1)
    ]
    flows = zip([560, 570, 610, 610, 716], 830 * FEEDBACK.flows(), strict=True)
    return findings + [
        Finding(
            f"Equation 6.23, flow of node {node} in 830ths", printed, ours, within(1e-6, printed)
        )
        for node, (printed, ours) in enumerate(flows, start=1)
    ]


def _heights(
    example: str, network: Network, printed: list[int], replications: int
) -> list[Finding]:
    laws = [Exponential(1 / SERVICE_RATE)] * len(printed)
    rates = network.departures(laws, replications, seed=len(printed))
    our_error = THEIR_ERROR * math.sqrt(100 / replications)
    margin = round(2 * THEIR_ERROR + 2 * our_error)
    findings = [
        Finding(
            f"Example {example}, spike of node {node}", theirs, height(rate), within(margin, theirs)
        )
        for node, (theirs, rate) in enumerate(zip(printed, rates, strict=True), start=1)
    ]
    swings = np.array([harmonic(rate, FREQUENCY, binned=True) for rate in rates])
    gap = np.abs(swings / ARRIVALS.amplitude - network.flows(network.transfers())).max()
    return [
        *findings,
        Finding(
            f"Example {example}: simulation against flow balance, largest gap per unit of input",
            "essentially identical",
            gap,
            at_most(round(5 * our_error / (BINS / 2 * ARRIVALS.amplitude), 3)),
            "We balance gain and phase. Equation 6.7 adds magnitudes, as if paths had equal lags.",
        ),
    ]
