"""Hazra: the spectral ratio and the histogram methods, on M/G/1 queues and an assembly station.

The thesis shows these as figures, so we measure how far each spike stands above the rest of its
spectrum, with its 4,096 bins and 100 replications. The assembly station gets 1,000 or more. Three
details differ:

- The lognormal has a shape of 0.1. The printed square root of 0.1 fits neither its mean nor its
  standard deviation.
- Example 4.1 swings the server's speed, where the thesis swings the service time.
- Example 4.2 samples whether the server is busy, where the thesis counts departures that leave it
  busy.
"""

import numpy as np

from benchmarks.reproductions.findings import Finding, at_least, at_most, between, within
from benchmarks.reproductions.hazra_runs import (
    ARRIVALS,
    BINS,
    FREQUENCY,
    LAWS,
    height,
    histograms,
    prominence,
)
from queuewatch.detectors.analysis.lag_windows import estimate
from queuewatch.screening import Effect, Factor, screen_runs
from queuewatch.sim import ArrivalTrace, Constant, Erlang, Exponential, Regime, Wave, simulate
from queuewatch.sim.screening.responses import Response

HEADLINES = (
    "Example 3.4 at ω = 0.125: spike for lognormal service over that for exponential",
    "Example 4.5, two factors with feedback: the spike over all else",
    "Example 4.6, type 2 jobs scarce, type 1 moved from 0.01 to 0.018: p at 0.01",
)

# As in the thesis.
REPLICATIONS = 100
SPIKE = "a distinct spike"
# Equations 3.3 and 3.4.
SECOND_PARTS = Wave(1, 0.1, 1 / 0.03)
BENCH = Wave(0.9, 0.1, 1 / 0.04)


def run(quick: bool) -> list[Finding]:
    return [*_spectral_ratios(), *_departure_rates(quick), *_extended(), *_assembly(quick)]


def _spectral_ratios() -> list[Finding]:
    """Examples 2.1 and 3.1: 45,000 times in system, by job, under Tukey's window of 424 lags."""
    jobs, frequency = 50_000, 0.03
    speed = Wave(1, 0.4, 1 / frequency)

    def spectrum(regime: Regime, seed: int):
        run = simulate(regime, 2.1 * jobs, seed)
        return estimate((run.departures - run.arrivals)[5000:jobs], 424, "tukey", prewhiten=False)

    def peak(regime: Regime) -> tuple[float, float]:
        ratio = spectrum(regime, 2).density / control.density
        return control.frequencies[ratio.argmax()], ratio.max()

    control = spectrum(Regime(arrival_rate=0.5), 1)
    times = np.random.default_rng(3).exponential(2, jobs).cumsum()
    by_job = peak(Regime(trace=ArrivalTrace(times, sizes=1 / speed.at(np.arange(jobs)))))
    by_clock = peak(Regime(arrival_rate=0.5, speed=speed))
    return [
        Finding(
            "Example 2.1, service swung by job number: where the spectral ratio peaks",
            frequency,
            by_job[0],
            within(0.0012, of=frequency),
        ),
        Finding(
            "Example 3.1, swung by the clock but read by job: that peak's share of the height",
            "smeared",
            by_clock[1] / by_job[1],
            at_most(0.25),
        ),
    ]


def _departure_rates(quick: bool) -> list[Finding]:
    def departures(law: str, frequency: float, replications: int, seed: int) -> np.ndarray:
        queue = Regime(arrival_rate=Wave(1, 0.1, 1 / frequency), service=LAWS[law])
        return histograms({"": queue}, [Response("throughput")], replications, seed)[0]

    frequencies = [1 / 32] if quick else [1 / 512, 1 / 128, 1 / 32, 1 / 8]
    findings = [
        Finding(
            f"Example 3.4, {law} service: the departure rate's spike over all else",
            SPIKE,
            min(prominence(departures(law, f, REPLICATIONS, seed), f) for f in frequencies),
            at_least(4),
            "The least over the driving frequencies.",
        )
        for seed, law in enumerate(LAWS, start=10)
    ]
    steady, variable = (
        height(departures(law, 1 / 8, 200 if quick else 4000, 20), 1 / 8)
        for law in ("lognormal", "exponential")
    )
    return [
        *findings,
        Finding(
            "Example 3.4 at ω = 0.125: spike for lognormal service over that for exponential",
            "below 1",
            steady / variable,
            between(1.1, 1.4),
            "We disagree with footnote 3: steadier service passes more of the swing, not less.",
        ),
    ]


def _extended() -> list[Finding]:
    second = 205 / BINS
    # A service time swung by 10% is, to first order, a speed swung by 10% the other way.
    erlang = Regime(arrival_rate=0.5, service=Erlang(1, 4), speed=Wave(1, 0.1, 32, np.pi))
    feedback = Regime(arrival_rate=0.5, speed=Wave(1, 0.4, 32), routes={"": 0.25})
    both = Regime(
        arrival_rate=ARRIVALS, service=Exponential(0.5), routes={"": Wave(0.25, 0.1, 1 / second)}
    )
    examples = [
        ("4.1, time in system", erlang, "time", 0, []),
        (
            "4.2, utilisation",
            Regime(arrival_rate=ARRIVALS, service=LAWS["lognormal"]),
            "busy",
            0,
            [],
        ),
        (
            "4.3, number in system",
            Regime(arrival_rate=ARRIVALS, service=LAWS["uniform"]),
            "length",
            0,
            [],
        ),
        ("4.4, time with feedback", feedback, "time", 1024, []),
        ("4.5, two factors with feedback", both, "time", 1024, [second]),
    ]
    findings = []
    for seed, (name, queue, measure, warmup, more) in enumerate(examples, start=30):
        [response] = histograms({"": queue}, [Response(measure)], REPLICATIONS, seed, warmup)
        ours = prominence(response, FREQUENCY, *more)
        findings.append(
            Finding(f"Example {name}: the spike over all else", SPIKE, ours, at_least(2))
        )
    return findings


def _assembly(quick: bool) -> list[Finding]:
    """Example 4.6: one job of type 1 and two of type 2 are assembled into one."""
    replications = REPLICATIONS if quick else 1000
    cases = [
        ("type 2", "type 1", _screen_assembly(Wave(0.83, 0.1, 100), 0, replications, 40)),
        ("type 1", "type 2", _screen_assembly(Wave(0.45, 0.05, 100), 1024, replications, 50)),
    ]
    findings = []
    for scarce, ample, found in cases:
        what = f"Example 4.6, {scarce} jobs scarce:"
        findings += [
            Finding(f"{what} p of their rate", SPIKE, found[scarce].p_value, at_most(1e-4)),
            Finding(f"{what} p of the assembly rate", SPIKE, found["bench"].p_value, at_most(1e-4)),
            Finding(
                f"{what} the spike of {ample} over theirs",
                "not distinct",
                found[ample].amplitude / found[scarce].amplitude,
                at_most(0.3),
            ),
        ]
    if quick:
        return findings
    # So faint a spike needs every replication on the signal side, so a warm-up stands in for the
    # noise run.
    first = Wave(0.83, 0.1, 1 / 0.018)
    response = _assembled([first, SECOND_PARTS, BENCH], 200, 6000, seed=80)
    periods = {"type 1": first.period, "type 2": SECOND_PARTS.period, "bench": BENCH.period}
    factors = [Factor(name, period) for name, period in (periods | {"vacated": 100}).items()]
    moved = {each.name: each for each in screen_runs(response, np.zeros(BINS), factors).factors}
    return [
        *findings,
        Finding(
            "Example 4.6, type 2 jobs scarce, type 1 moved from 0.01 to 0.018: p at 0.01",
            "the spike of type 1",
            moved["vacated"].p_value,
            at_most(1e-3),
            "We disagree: that faint spike is the other two factors' interaction, at 0.04 - 0.03.",
        ),
        Finding("The same, p at 0.018", "not given", moved["type 1"].p_value, at_least(0.01)),
    ]


def _screen_assembly(first: Wave, warmup: float, replications: int, seed: int) -> dict[str, Effect]:
    waves = {"type 1": first, "type 2": SECOND_PARTS, "bench": BENCH}
    signal = _assembled(list(waves.values()), warmup, replications, seed)
    noise = _assembled([wave.mean for wave in waves.values()], warmup, replications, seed + 1)
    factors = [Factor(name, wave.period) for name, wave in waves.items()]
    return {effect.name: effect for effect in screen_runs(signal, noise, factors).factors}


def _assembled(rates: list, warmup: float, replications: int, seed: int) -> np.ndarray:
    """The time from a job's last part to its departure. The last rate is the bench's."""
    *supplies, speed = rates
    stations = {
        name: Regime(arrival_rate=rate, service=Constant(0), routes={"bench": 1})
        for name, rate in zip(("type 1", "type 2"), supplies, strict=True)
    }
    stations["bench"] = Regime(speed=speed, parts={"type 1": 1, "type 2": 2})
    return histograms(stations, [Response("time")], replications, seed, warmup)[0]
