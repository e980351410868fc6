import numpy as np
import pytest

from queuewatch.detectors.errors import InputError
from queuewatch.screening import Experiment, read_experiment, screen
from queuewatch.sim import ArrivalTrace, Constant, Exponential, Regime

QUEUE = {"queue": Regime(arrival_rate=0.5)}
FORK = {
    "front": Regime(arrival_rate=1, service=Constant(0), routes={"slow": 0.3, "fast": 0.7}),
    "slow": Regime(service=Exponential(2)),
    "fast": Regime(service=Exponential(0.01)),
}


def by_name(screening):
    return {effect.name: effect for effect in screening.factors}


@pytest.mark.parametrize(("response", "slopes"), [("length", (4, 2)), ("time", (4, 4))])
def test_slow_swings_measure_the_derivatives_of_the_mm1_formulas(response, slopes):
    found = by_name(screen(Experiment(QUEUE, response, period=600, replications=400), seed=1))
    assert (found["arrival_rate"].gain, found["speed"].gain) == pytest.approx(slopes, rel=0.1)
    assert abs(found["arrival_rate"].phase) < 15
    assert abs(found["speed"].phase) > 165


def test_the_chosen_period_is_slow_enough():
    found = screen(Experiment({"queue": Regime(arrival_rate=0.7)}, replications=200), seed=2)
    assert by_name(found)["arrival_rate"].gain == pytest.approx(1 / 0.3**2, rel=0.15)
    assert found.notes == []


@pytest.mark.parametrize("warmup", [0, 130])
def test_an_infinite_server_queue_has_its_known_gain_and_phase(warmup):
    stations = {"queue": Regime(arrival_rate=20, servers=1000, service=Exponential(5))}
    experiment = Experiment(
        stations, factors={"arrival_rate": 8}, period=40, replications=10, warmup=warmup
    )
    [effect] = screen(experiment, seed=3).factors
    transfer = 5 / (1 + 2j * np.pi * 5 / 40)
    assert effect.gain == pytest.approx(abs(transfer), rel=0.03)
    assert effect.phase == pytest.approx(np.angle(transfer, deg=True), abs=2)


def test_the_bottleneck_is_found_and_an_idle_station_is_not():
    found = by_name(screen(Experiment(FORK, "time"), seed=4))
    assert {name for name, effect in found.items() if not effect.significant} == {"fast.speed"}
    assert set(found) == {"front.arrival_rate", "front.routes.slow", "slow.speed", "fast.speed"}


def test_what_one_route_gains_the_other_loses():
    experiment = Experiment(FORK, "arrivals", "fast", {"front.routes.slow": 0.1}, period=200)
    [effect] = screen(experiment, seed=5).factors
    assert effect.gain == pytest.approx(1, rel=0.08)
    assert abs(effect.phase) > 174


def test_the_seed_settles_the_result_and_progress_counts_the_runs():
    calls = []
    experiment = Experiment(QUEUE, replications=3)
    first = screen(experiment, 1, progress=lambda: calls.append(None))
    assert first.to_dict() == screen(experiment, 1).to_dict() != screen(experiment, 2).to_dict()
    assert len(calls) == 6


def test_cautions():
    hasty = screen(Experiment(QUEUE, period=10, replications=2))
    assert "needs a period of about 100s" in hasty.notes[0]
    swamped = screen(Experiment({"queue": Regime(arrival_rate=2)}, period=10, replications=2))
    assert "keeps growing" in swamped.notes[0]


def test_the_period_shrinks_to_fit_a_trace():
    trace = ArrivalTrace(np.linspace(0, 660, 300))
    [effect] = screen(Experiment({"queue": Regime(trace=trace)})).factors
    assert (effect.name, effect.period, effect.significant) == ("speed", 20, True)


def test_a_file_gives_amplitudes_under_dotted_names(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        "[station.a]\narrival_rate = 0.5\nroutes = { b = 0.5 }\n[station.b]\n"
        '[screen]\nperiod = "2m"\n[screen.factors]\na.routes.b = 0.1\n"b.speed" = 0.2\n'
    )
    experiment = read_experiment(path)
    assert (experiment.factors, experiment.period) == ({"a.routes.b": 0.1, "b.speed": 0.2}, 120)


@pytest.mark.parametrize(
    ("stations", "options", "message"),
    [
        (QUEUE, {"factors": ["sped"]}, "did you mean 'speed'"),
        (QUEUE, {"factors": "speed"}, "list of names"),
        (QUEUE, {"factors": {"arrival_rate": 0.6}}, "factor 'arrival_rate': amplitude must be"),
        (QUEUE, {"factors": {"speed": "much"}}, "must be a number"),
        (QUEUE, {"response": "delay"}, "unknown response"),
        (QUEUE, {"period": 1e9}, "the limit is"),
        (FORK, {"response": "wait"}, "needs a station"),
        (FORK, {"station": "back"}, "unknown station"),
        (FORK, {"factors": ["front.routes.slow", "front.routes.fast"]}, "only one route"),
        ({"q": Regime(arrival_rate=1.5)}, {}, "does not settle"),
        ({"q": Regime(arrival_rate=1, servers=0)}, {}, "no servers"),
        ({"q": Regime()}, {}, "no jobs arrive"),
        ({"q": [Regime(), Regime(start=5)]}, {}, "screening needs one"),
        ({"q": Regime(trace=ArrivalTrace(np.arange(0, 99, 3)))}, {"period": 9}, "under 2.90909s"),
        ({"q": Regime(trace=ArrivalTrace([0, 9]))}, {"warmup": 9}, "no longer than the warm-up"),
    ],
)
def test_bad_experiments_are_explained(stations, options, message):
    with pytest.raises(InputError, match=message):
        screen(Experiment(stations, **options))
