from dataclasses import replace

import pytest

from queuewatch import InputError
from queuewatch.sim import Regime
from queuewatch.sim.evaluation import (
    STANDARD_PEERS,
    SUITES,
    Network,
    Scenario,
    Workers,
    evaluate,
    find_peer,
)
from queuewatch.sim.evaluation.scores import BEST_PEER, detection_of
from queuewatch.sim.evaluation.trials import Alarm
from queuewatch.stream.detector import PARTS

MORE_TRAFFIC = SUITES["quick"][0]


@pytest.fixture(scope="module")
def more_traffic():
    return evaluate([MORE_TRAFFIC], [find_peer(name) for name in STANDARD_PEERS], seed=1)


@pytest.mark.parametrize(("peer", "delay"), [("threshold", 734), ("ADWIN", 389), ("oracle", 233)])
def test_tuned_peers_have_the_delays_that_an_independent_study_found(more_traffic, peer, delay):
    """The threshold moves in whole jobs, and one more job is a third more delay."""
    tolerance = 0.4 if peer == "threshold" else 0.2
    assert more_traffic.scenarios[0].score_of(peer).delay.value == pytest.approx(delay, tolerance)


def test_tuned_peers_keep_the_rate_on_runs_they_were_not_tuned_on(more_traffic):
    """Tuning on 100 alarms has a standard error of a tenth. Whole-step limits fall short."""
    for score in more_traffic.scenarios[0].scores[1:]:
        least = 0.3 if score.detector in ("threshold", "KSWIN") else 0.7
        assert score.false_alarms.high > least and score.false_alarms.low < 1.3, score.detector


def test_the_oracle_is_not_counted_as_a_peer(more_traffic):
    result = more_traffic.scenarios[0]
    quickest = min(result.score_of(name).delay.value for name in STANDARD_PEERS)
    assert result.score_of(BEST_PEER).delay.value == quickest
    ratio = more_traffic.overall[-1].ours_over_this.value
    assert ratio == pytest.approx(result.scores[0].delay.value / quickest)


def test_a_miss_costs_the_rest_of_the_run_and_an_early_alarm_is_left_out():
    firsts = [None, Alarm(5999), Alarm(6100, 5990, "more_traffic"), Alarm(6300, 6030, "unknown")]
    found = detection_of(MORE_TRAFFIC, firsts)
    assert (found.runs, found.left_out, found.misses.value) == (3, 1, 1 / 3)
    assert (found.delay.value, found.start_error.value, found.right_cause.value) == (2800, 20, 0.5)


def test_results_depend_on_neither_the_processes_nor_the_other_scenarios():
    case = replace(MORE_TRAFFIC, false_alarm_every=5000)
    details = {"peers": [find_peer("threshold")], "without": [list(PARTS)[:1]], "runs": 15}
    with Workers(2) as workers:
        together = evaluate([SUITES["false-alarms"][1], case], workers=workers, **details)
    assert together.scenarios[1:] == evaluate([case], **details).scenarios


def test_a_peer_without_a_limit_is_shown_but_is_never_the_best():
    result = evaluate([MORE_TRAFFIC], [find_peer("ADWIN:delta=0.002")], runs=5).scenarios[0]
    assert result.scores[1].role == "untuned"
    assert result.scores[1].false_alarms.value > 20
    assert result.score_of(BEST_PEER) is None


def test_a_peer_that_is_noisy_when_fresh_is_never_the_best():
    result = evaluate([MORE_TRAFFIC], [find_peer("DDM")], runs=30).scenarios[0]
    assert result.score_of("DDM").false_alarms.low > 1.5
    assert result.score_of(BEST_PEER) is None


def test_the_arrivals_monitor_sees_a_new_mean_but_not_a_new_phase():
    turned, control = evaluate(SUITES["hajek-he"][2:], [find_peer("threshold")], runs=40).scenarios
    assert control.score_of("arrivals monitor").detection.misses.value == 0
    assert turned.score_of("arrivals monitor").detection.misses.value > 0.4


def test_an_unknown_part_is_refused():
    with pytest.raises(InputError, match="unknown part 'kettle'"):
        evaluate([MORE_TRAFFIC], without=[["kettle"]])


def test_a_change_that_is_found_at_once_still_has_a_standing():
    calm = Regime(arrival_rate=0.5)
    flood = Scenario(name="flood", queue=Network.of(calm, replace(calm, start=6000, backlog=500)))
    evaluation = evaluate([flood], [find_peer("threshold")], runs=5)
    assert evaluation.scenarios[0].score_of("threshold").delay.value == 0
    assert evaluation.overall[1].delay.value == 1
