import numpy as np
import pytest

from queuewatch import Settings
from queuewatch.sim.evaluation import (
    changes_in,
    evaluate_files,
    find_peer,
    with_changes,
    with_labels,
)
from queuewatch.sim.evaluation.labelled import match
from queuewatch.stream.files import Feed

TIMES = np.arange(200.0)
FEED = Feed("queue", TIMES, np.zeros(200))


def labelled(*spans):
    labels = np.zeros(200)
    for first, last in spans:
        labels[first : last + 1] = 1
    return with_labels(FEED, Feed("label", TIMES, labels))


def test_each_run_of_labels_is_one_incident_even_at_the_ends():
    truth = labelled((0, 2), (50, 50), (190, 199))
    assert (truth.starts.tolist(), truth.ends.tolist()) == ([0, 50, 190], [2, 50, 199])


def test_a_row_without_a_label_ends_an_incident():
    truth = with_labels(FEED, Feed("label", np.array([5.0, 6, 90]), np.ones(3)))
    assert (truth.starts.tolist(), truth.ends.tolist()) == ([5, 90], [6, 90])


@pytest.mark.parametrize(
    ("alarms", "delays", "false_alarms"),
    [
        ([49], [], 1),
        ([50], [0], 0),
        ([70], [20], 0),
        ([71], [], 1),
        ([52, 58], [2], 0),
        ([52, 65], [2], 1),
        ([55, 104], [5, 4], 0),
        ([106], [1], 0),
    ],
)
def test_the_matching_rule(alarms, delays, false_alarms):
    matching = match(labelled((50, 60), (100, 101), (105, 106)), alarms)
    assert (matching.delays, matching.false_alarms) == (delays, false_alarms)


def test_a_change_is_found_once_and_only_until_the_next():
    matching = match(with_changes(FEED, [100, 20, 999]), [10, 90, 95, 150], [0, 25, 0, 90])
    assert (matching.delays, matching.start_errors, matching.false_alarms) == ([70, 50], [5, 10], 2)
    assert match(with_changes(FEED, [20], within=60), [90]).delays == []


def test_a_missing_cell_is_no_change():
    assert changes_in(Feed("servers", TIMES[:5], np.array([2, np.nan, 2, 3, 3]))) == [3]


def test_peers_get_as_many_alarms_as_queuewatch_raised():
    values = np.random.default_rng(1).normal(50, 1, 6000) + 10 * (np.arange(6000) >= 4000)
    values[100] = np.nan
    truth = with_changes(Feed("queue", np.arange(6000.0), values), [4000])
    peers = [find_peer("threshold"), find_peer("PageHinkley")]
    scores = evaluate_files([truth], Settings(false_alarm_every=1e7), peers).overall
    assert [(score.alarms, score.found, score.f1) for score in scores] == [(1, 1, 1)] * 3
    assert scores[0].start_error.value < 50
