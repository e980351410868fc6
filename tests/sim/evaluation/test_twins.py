import numpy as np
import pytest
from river import drift
from scipy import stats

from queuewatch.sim import Regime, simulate
from queuewatch.sim.evaluation import twins
from queuewatch.sim.evaluation.peers import run_river

LENGTHS = simulate(Regime(arrival_rate=0.8), duration=20_000, seed=1).sample(1)


def alpha_for(distance, size):
    """A level that this distance between two samples of `size` passes, and one less does not."""
    ranks = np.arange(size)
    return np.sqrt(np.prod([stats.ks_2samp(ranks, ranks + distance - k).pvalue for k in (0, 1)]))


@pytest.mark.parametrize(("threshold", "delta"), [(50.0, 0.005), (900.0, 0.5)])
def test_page_hinkley_raises_rivers_alarms(threshold, delta):
    rivers = run_river(drift.PageHinkley, LENGTHS, 10**6, threshold=threshold, delta=delta)
    assert len(rivers) > 5
    assert twins.page_hinkley(LENGTHS, len(LENGTHS), threshold, delta).tolist() == rivers.tolist()
    assert twins.page_hinkley(LENGTHS, 3, threshold, delta).tolist() == rivers[:3].tolist()


def test_kswin_raises_rivers_alarms_when_the_draw_takes_the_whole_window():
    values, sizes = LENGTHS[:1500], {"window_size": 24, "stat_size": 12}
    rivers = run_river(drift.KSWIN, values, 10**6, alpha=alpha_for(9, 12), **sizes)
    assert len(rivers) > 5
    assert twins.kswin(values, len(values), 9, **sizes).tolist() == rivers.tolist()


def test_kswin_alarms_as_often_as_rivers_when_the_draws_differ():
    values, sizes = LENGTHS[:6000], {"window_size": 40, "stat_size": 8}
    rivers = run_river(drift.KSWIN, values, 10**6, alpha=alpha_for(8, 8), **sizes)
    assert len(twins.kswin(values, len(values), 8, **sizes)) == pytest.approx(len(rivers), rel=0.2)


def test_a_threshold_alarms_once_for_each_excursion():
    values = np.array([0, 5, 6, 2, 5, 0, 5, -5, -6, 0.0])
    assert twins.threshold(values, 9, 3.0, 0.0, False).tolist() == [1, 6]
    assert twins.threshold(values, 9, 3.0, 0.0, True).tolist() == [1, 6, 7]


def test_cusum_has_the_published_run_length():
    """One-sided, with k = 0.5 and h = 3, it is 117.59."""
    scores = np.random.default_rng(1).normal(size=(1_000_000, 1)) - 0.5
    assert len(scores) / len(twins.cusum(scores, len(scores), 3.0)) == pytest.approx(117.59, 0.04)
