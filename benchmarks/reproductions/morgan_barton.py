"""Morgan and Barton, section 4: telling two queues apart.

Each experiment has 100 replications (200 for Fig. 9). The paper's Table 1 was worked out from
rounded step lengths, which explains its last digit.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.reproductions.findings import (
    Finding,
    at_least,
    at_most,
    between,
    within,
    within_percent,
)
from queuewatch.analysis.grids import crowding, steps_per_batch
from queuewatch.detectors.analysis.batch_tests import (
    TwoSampleTest,
    magnitudes,
    unweighted,
    wafm,
    welch,
)
from queuewatch.detectors.analysis.comparison import inter_arrival
from queuewatch.sim import Exponential, Hyperexponential, Regime, simulate

HEADLINES = (
    "Fig. 9, equal queues: type I error at 5%, all tests pooled",
    "Figs. 10 to 13: whole-band waFm over the best batch means, least ratio",
    "Figs. 10 to 13: waFm over inter-arrival, greatest ratio",
    "Fig. 14: waFm 1:50 over the best batch means",
    "From Fig. 11 to 10: % of the median kept, waFm 1:Nyquist",
    "From Fig. 11 to 10: % of the median kept, 40 batch means",
)

SEED = 2022
BATCHES = 40
STEPS = 2**18
BANDS = {
    "1:50": (1, 50),
    "100:150": (100, 150),
    "1:500": (1, 500),
    "500:1000": (500, 1000),
    "1:Nyquist": (1, None),
    "5000:Nyquist": (5000, None),
}
WHOLE, MEANS, GAPS = "waFm 1:Nyquist", "40 batch means", "inter-arrival"
COLUMNS = (*(f"waFm {band}" for band in BANDS), "unweighted 1:Nyquist", MEANS, GAPS)

Results = dict[str, list[TwoSampleTest]]


class Experiment(NamedTuple):
    """The paper shows only box plots, so `medians` of |Z|, one for each of `COLUMNS`, come from
    an independent recomputation with 30 replications.
    """

    systems: tuple[Regime, Regime]
    duration: float
    medians: tuple[float, ...] = ()


def _queues(first: float, second: float, service: Exponential | Hyperexponential) -> tuple:
    return tuple(Regime(arrival_rate=rate, service=service) for rate in (first, second))


MM1 = _queues(0.8, 0.6, Exponential())
MH2 = _queues(0.8, 0.6, Hyperexponential())
SLOWER = Regime(arrival_rate=0.75), Regime(arrival_rate=0.75, service=Exponential(1 / 0.8))

# By the number of the figure.
EXPERIMENTS = {
    9: Experiment(_queues(0.75, 0.75, Exponential()), 88_960),
    10: Experiment(MM1, 32_960, (13.9, 10.4, 19.4, 18.1, 22.5, 22.5, 18.3, 11.8, 29.2)),
    11: Experiment(MM1, 88_960, (19.1, 15.4, 28.9, 25.6, 46.5, 46.4, 27.2, 18.8, 48.4)),
    12: Experiment(MH2, 203_280, (21.8, 19.8, 36.1, 33.7, 64.5, 64.3, 34.4, 23.6, 73.2)),
    13: Experiment(MH2, 10_000, (8.5, 7.5, 8.8, 8.8, 8.9, 8.9, 9.1, 6.3, 16.1)),
    14: Experiment(SLOWER, 88_960, (14.6, 6.3, 8.7, 4.1, 3.6, 3.5, 12.0, 9.1)),
}


def _observe(system: Regime, duration: float, steps: int, seed: list[int]) -> dict[str, np.ndarray]:
    run = simulate([system], duration=duration, seed=seed)
    batches = run.sample(duration / (BATCHES * steps)).reshape(BATCHES, steps)
    sizes, means = magnitudes(batches), batches.mean(axis=1)
    seen = {GAPS: run.arrivals}
    for name, (low, high) in BANDS.items():
        seen[f"waFm {name}"] = wafm(sizes, (low, high or steps // 2))
        seen[f"unweighted {name}"] = unweighted(sizes, (low, high or steps // 2))
    for count in (10, 20, 40):
        seen[f"{count} batch means"] = means.reshape(count, -1).mean(axis=1)
    return seen


def _replicate(figure: int, replications: int, steps: int) -> Results:
    systems, duration, _ = EXPERIMENTS[figure]
    results: Results = {}
    for replication in range(replications):
        a, b = (
            _observe(system, duration, steps, [SEED, figure, replication, side])
            for side, system in enumerate(systems)
        )
        for name in a:
            test = (
                inter_arrival(a[name], b[name]) if name == GAPS else welch(name, a[name], b[name])
            )
            results.setdefault(name, []).append(test)
    return results


def _sizes(tests: list[TwoSampleTest]) -> np.ndarray:
    return np.abs([test.statistic for test in tests])


def _false_rejections(results: Results, quick: bool) -> list[Finding]:
    families = {name: results[name] for name in COLUMNS} if not quick else {}
    families["all tests pooled"] = [test for tests in results.values() for test in tests]
    rates = [
        Finding(
            f"Fig. 9, equal queues: type I error at 5%, {name}",
            "comparable",
            np.mean([test.p_value < 0.05 for test in tests]),
            between(0.01, 0.1),
        )
        for name, tests in families.items()
    ]
    quantile = np.quantile(_sizes(families["all tests pooled"]), 0.95)
    return [*rates, Finding("Fig. 9: 95% quantile of |Z|", "about 2", quantile, within(0.35, of=2))]


def _claims(median: dict[int, dict[str, float]]) -> list[Finding]:
    def lead(figure: int, test: str, other: str) -> float:
        return median[figure][test] / median[figure][other]

    def kept(test: str) -> float:
        return 100 * median[10][test] / median[11][test]

    arrivals = (10, 11, 12, 13)
    best_means = {
        n: max((f"{b} batch means" for b in (10, 20, 40)), key=median[n].get) for n in median
    }
    return [
        Finding(
            "Figs. 10 to 13: whole-band waFm over the best batch means, least ratio",
            "superior",
            min(lead(figure, WHOLE, best_means[figure]) for figure in arrivals),
            at_least(1.1),
        ),
        Finding(
            "Figs. 10 to 12: weighted over unweighted with low frequencies, least ratio",
            "higher",
            min(lead(figure, WHOLE, "unweighted 1:Nyquist") for figure in (10, 11, 12)),
            at_least(1.1),
        ),
        Finding(
            "Fig. 11: weighted over unweighted in 500:1000",
            "comparable",
            lead(11, "waFm 500:1000", "unweighted 500:1000"),
            within(0.1, of=1),
        ),
        Finding(
            "Figs. 10 to 13: waFm over inter-arrival, greatest ratio",
            "bounded by 1",
            max(lead(figure, WHOLE, GAPS) for figure in arrivals),
            at_most(1.05),
        ),
        Finding(
            "Figs. 10 to 14: 40 batch means over 20, least ratio",
            "40 is best",
            min(lead(figure, MEANS, "20 batch means") for figure in (*arrivals, 14)),
            at_least(0.9),
        ),
        *(
            Finding(
                f"From Fig. 11 to 10: % of the median kept, {test}",
                published,
                kept(test),
                within(12, of=published),
                "Printed as the % lost",
            )
            for test, published in ((WHOLE, 55), (GAPS, 60), (MEANS, 65))
        ),
        Finding(
            "Fig. 14: waFm 1:50 over the best batch means",
            "higher",
            lead(14, "waFm 1:50", best_means[14]),
            at_least(1.1),
        ),
        Finding("Fig. 14: median |Z|, inter-arrival", "no power", median[14][GAPS], at_most(1.3)),
    ]


def _settings() -> list[Finding]:
    service = Hyperexponential()
    # Figure, lambda + mu, and the chance as printed in table 1.
    rows = (
        (10, 1.8, 0.005),
        (11, 1.8, 0.014),
        (12, 1.8, 0.034),
        (14, 1.75, 0.014),
        (13, 1.8, 0.002),
    )
    return [
        *(
            Finding(
                f"Table 1: chance of two events in a step, Fig. {figure}",
                published,
                crowding(rate, EXPERIMENTS[figure].duration / BATCHES / STEPS),
                within(0.0015, of=published),
            )
            for figure, rate, published in rows
        ),
        Finding(
            "Steps in a batch that the longest run needs",
            STEPS,
            steps_per_batch(EXPERIMENTS[12].duration / BATCHES, 1.8),
            within(0, of=STEPS),
        ),
        Finding(
            "H2: mean service time",
            0.991,
            service.mean,
            within(0.001, of=0.991),
            "Printed as a rate",
        ),
        Finding(
            "H2: coefficient of variation", 1.989, service.cv, within(0.001, of=1.268), "Misprint"
        ),
    ]


def run(quick: bool) -> list[Finding]:
    # An error rate needs more replications than a median.
    replications, under_null, steps, percent = (
        (11, 80, 2**15, 35) if quick else (100, 200, STEPS, 15)
    )
    results = {
        figure: _replicate(figure, under_null if figure == 9 else replications, steps)
        for figure in EXPERIMENTS
    }
    median = {
        figure: {name: float(np.median(_sizes(tests))) for name, tests in found.items()}
        for figure, found in results.items()
    }
    medians = [
        Finding(
            f"Fig. {figure}: median |Z|, {name}",
            "box plot",
            median[figure][name],
            within_percent(percent, of=expected),
        )
        for figure, experiment in EXPERIMENTS.items()
        for name, expected in zip(COLUMNS, experiment.medians, strict=False)
    ]
    return [*_false_rejections(results[9], quick), *_claims(median), *medians, *_settings()]
