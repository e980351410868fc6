"""The sentence for the person on call."""

import re

import numpy as np
import pytest

from queuewatch.detectors.statistics import NAMES
from queuewatch.stream.watch.findings import ALARM, CAUSES, FINDING, TYPES
from queuewatch.stream.watch.wording import describe
from tests.stream.feeds import DAY, alarms, days, office, unruly, watch


def described(**fields):
    finding = np.zeros(1, FINDING)[0]
    usual = {"index": 50, "change_index": 20, "before": 10, "after": 25, "rising": True}
    for name, value in (usual | {"cause": CAUSES.index("unknown")} | fields).items():
        finding[name] = value
    return describe(finding, "{} ticks".format)


@pytest.mark.parametrize("kind", TYPES)
def test_each_type_has_one_sentence_and_only_changes_have_a_direction(kind):
    fields = described(type=TYPES.index(kind))
    assert re.fullmatch(r"[A-Z][^.]+\.", fields["summary"])
    assert ("direction" in fields) == (kind in ("alarm", "recovered"))
    assert (fields.get("cause") is not None) == (kind == "alarm")


@pytest.mark.parametrize(
    ("cause", "statistic", "words"),
    [
        ("more_traffic", "wafm", "more traffic"),
        ("less_traffic", "wafm", "less traffic"),
        ("slower_service", "service", "slower service"),
        ("faster_service", "service", "faster service"),
        ("changed_variability", "band_ratio", "variability"),
        ("growing_backlog", "batch_mean", "backlog"),
        ("growing_backlog", "trough", "backlog"),
        ("spike", "jump", "spike"),
        ("unknown", "batch_mean", "higher"),
    ],
)
def test_an_alarm_names_its_cause_and_both_levels(cause, statistic, words):
    fields = described(type=ALARM, cause=CAUSES.index(cause), statistic=NAMES.index(statistic))
    assert (fields["cause"], fields["statistic"]) == (cause, statistic)
    assert all(part in fields["summary"].lower() for part in (words, "10", "25"))


@pytest.mark.parametrize(
    ("before", "after", "shown"),
    [
        (1.23456, 4.56789, {"1.23", "4.57"}),
        (12_345.678, 99_999.9, {"12,346", "100,000"}),
        (0.0012345, 0.0045678, {"0.00123", "0.00457"}),
        (1e9 + 2, 1e9 + 9, {"1,000,000,002", "1,000,000,009"}),
        (-0.0001, 50, {"0", "50"}),
        (0, 1e30, {"0", "1e+30"}),
    ],
)
def test_figures_are_short_and_show_the_difference(before, after, shown):
    summary = described(type=ALARM, before=before, after=after)["summary"]
    assert shown <= {word.rstrip(".,") for word in summary.split()}


def test_higher_and_lower_agree_with_the_levels_that_are_quoted():
    times, raised = days(21), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        for values in (unruly(rng, len(times)), rng.poisson(office(times))):
            raised += alarms(watch(values, times, false_alarm_every=2 * DAY))
    higher = [event for event in raised if event.summary.startswith("Higher")]
    lower = [event for event in raised if event.summary.startswith("Lower")]
    assert higher
    assert lower
    assert [event.summary for event in higher if event.after <= event.before] == []
    assert [event.summary for event in lower if event.after >= event.before] == []
