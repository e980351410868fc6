"""The detector's promises, on few enough runs for every commit. docs/evaluation.md has more."""

import pytest

from queuewatch.sim.evaluation import SUITES, evaluate

SEED = 7


def test_false_alarms_stay_within_half_again_the_number_asked_for():
    evaluation = evaluate(SUITES["false-alarms"], runs=60, seed=SEED)
    assert evaluation.overall[0].false_alarms <= 1.2
    # Sixty runs measure one case only roughly, so it fails when its whole interval is too high.
    for result in evaluation.scenarios:
        assert result.scores[0].false_alarms.low <= 1.5, (result.scenario, result.interval)


@pytest.fixture(scope="module")
def switches():
    return evaluate(SUITES["delay"], runs=40, seed=SEED)


def test_the_delay_is_at_most_half_the_best_tuned_peers(switches):
    """ADWIN, tuned on each case, takes about 1,200 in the geometric mean."""
    assert switches.overall[0].delay.value <= 600


def test_arrivals_are_told_from_service(switches):
    fine = [result for result in switches.scenarios[:8] if result.interval == 0.25]
    right = [result.scores[0].detection.right_cause.value for result in fine]
    assert sum(right) / 4 >= 0.8
