import numpy as np
import pytest

from queuewatch import InputError
from queuewatch.sim.evaluation import find_peer, twins
from queuewatch.sim.evaluation.tuning import Limit, Rule, tune

NOISE = np.random.default_rng(1).normal(size=200_000)
ABOVE = Rule(twins.threshold, {"usual": 0.0, "both_sides": False})


def test_a_threshold_on_noise_is_tuned_to_the_normal_quantile():
    tuned = tune(ABOVE, Limit("limit", 0, 10.0), NOISE, wanted=270)
    assert tuned.setting["limit"] == pytest.approx(3, abs=0.07)


def test_a_limit_in_whole_steps_stops_on_the_quiet_side():
    values = np.tile([0.0, 1, 0, 1, 0, 1, 0, 2], 100)
    assert len(tune(ABOVE, Limit("limit", 0, 5.0), values, wanted=300).alarms(values)) == 100


def test_of_the_limits_that_give_one_alarm_the_most_eager_is_taken():
    ramp = np.concatenate([[0, 2, 0], np.arange(100.0)])
    assert tune(ABOVE, Limit("limit", 0, 100.0), ramp, wanted=1).alarms(ramp).tolist() == [6]


def test_a_rule_that_cannot_be_quiet_enough_is_dropped():
    assert tune(ABOVE, Limit("limit", 0, 1.0), NOISE, wanted=10) is None


def test_no_alarms_can_be_asked_for():
    assert len(tune(ABOVE, Limit("limit", 0, 10.0), NOISE, wanted=0).alarms(NOISE)) == 0


def test_an_alarm_on_a_batch_is_dated_by_its_last_sample():
    rule = Rule(twins.threshold, {"usual": 0.0, "both_sides": False, "limit": 1.0}, batch=4)
    assert rule.alarms(np.array([0, 0, 0, 0, 9, 0, 0, 0, 9.0])).tolist() == [7]


@pytest.mark.parametrize(
    "name",
    [
        "adwin",
        "page_hinkley",
        "KSWIN",
        "binary.DDM",
        "FHDDM",
        "HDDM_A",
        "HDDMW",
        "DummyDriftDetector",
    ],
)
def test_rivers_detectors_are_found_by_name_and_tuned(name):
    values = NOISE[:6000] + np.repeat(np.arange(20) % 2, 300)
    rule, limit = find_peer(name).candidates(values, 375)[0]
    assert 1 <= len(tune(rule, limit, values, wanted=10).alarms(values)) <= 10


def test_a_peer_with_only_fixed_parameters_runs_as_given():
    ((rule, limit),) = find_peer("PageHinkley:threshold=20,mode=up").candidates(NOISE, 6000)
    assert (limit, rule.describe()) == (None, {"batch": 1, "threshold": 20, "mode": "up"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ADWINN", "unknown peer 'ADWINN'"),
        ("DriftRetrainingClassifier", "unknown peer"),
        ("threshold:limit=3", "takes no parameters"),
        ("ADWIN:delta", "key=value"),
        ("ADWIN:colour=red", "colour"),
        ("ADWIN:delta=a..b", "must be a number"),
        ("ADWIN:delta=0.1..0.01,clock=1..8", "only one can be tuned"),
        ("KSWIN:alpha=3", "between 0 and 1"),
    ],
)
def test_a_bad_peer_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        find_peer(text)
