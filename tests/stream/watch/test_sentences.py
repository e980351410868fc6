"""Every sentence of an alarm, held against the samples that it speaks of."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from queuewatch.stream.durations import parse_duration
from tests.stream.queues import Counted

SAMPLES = 4_000
NUMBER, SPAN = r"([\d,]+(?:\.\d+)?[kMG]?)", r"(\d+[a-z]+(?: \d+[a-z]+)?)"
PERIODS = {"a second": 1, "a minute": 60, "an hour": 3_600, "a day": 86_400}
fault = st.tuples(
    st.integers(1_500, SAMPLES - 200),
    st.integers(5, 400),
    st.sampled_from([(1, 0), (1, 0.4), (3, 1), (0, 1), (40, 1)]),
)


def number(text):
    return float(text.replace(",", "").rstrip("kMG")) * 1e3 ** ("kMG".find(text[-1]) + 1)


def near(said, true, slack=0.0):
    return abs(said - true) <= 0.11 * abs(true) + slack


@given(st.integers(0, 2**32), st.sampled_from([3, 100]), st.lists(fault, max_size=3), st.booleans())
def test_what_an_alarm_says_is_in_the_samples(seed, rate, faults, counted):
    rates = np.tile([[rate], [1.5 * rate]], SAMPLES)
    for start, samples, factors in faults:
        rates[:, start : start + samples] *= np.array(factors)[:, None]
    queue = Counted(*np.random.default_rng(seed).poisson(rates))
    for alarm in queue.events(queue.flows() if counted else None):
        if alarm.type != "alarm" or "On average" in alarm.summary or "been empty" in alarm.summary:
            continue
        text, now = alarm.summary, np.searchsorted(queue.times, alarm.time, "right") - 1
        began = np.searchsorted(queue.times, alarm.change_time)
        assert alarm.length == queue.lengths[now]
        if said := re.search(f"{NUMBER} waiting", text):
            assert near(number(said[1]), queue.lengths[now]), text
        assert ("Nothing waiting" in text) == (queue.lengths[now] == 0), text
        if said := re.search(f"usually {NUMBER}[,. ]", text):
            assert number(said[1]) <= queue.lengths[:now].max(), text
        if said := re.search(f"(?:for|stopped) {SPAN}", text):
            assert near(parse_duration(said[1]), alarm.time - alarm.change_time, 1), text
        if "Consumers stopped" in text:
            assert queue.completed[began] == queue.completed[now] and queue.lengths[now], text
        if "Producers stopped" in text:
            assert queue.arrived[began] == queue.arrived[now], text
        if "has been growing" in text:
            assert queue.lengths[now] > queue.lengths[began], text
        if said := re.search(f"(growing|draining) by {NUMBER} (an? [a-z]+)", text):
            pace = number(said[2]) / PERIODS[said[3]] * (1 if said[1] == "growing" else -1)
            assert near(pace, alarm.growth), text
            assert not counted or near(pace, alarm.arrival_rate - alarm.completion_rate), text
        if said := re.search(f"oldest has waited {SPAN}", text):
            assert "If jobs are served in order" in text
            assert near(parse_duration(said[1]), queue.waits[now], 0.1 * queue.waits[now] + 60), (
                text
            )
