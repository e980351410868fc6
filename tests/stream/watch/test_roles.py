"""Losses, dead letters and retired queues."""

import numpy as np

from queuewatch import Engine, Settings
from tests.stream.feeds import DAY, HOUR, MINUTE, MONDAY, clock, days, types
from tests.stream.queues import during, workers


def test_a_loss_is_critical_with_its_number_and_is_no_completion():
    queue = workers(np.random.default_rng(1), 3_000, slice(2_000, None), capacity=0)
    lost = 30_000.0 * (np.arange(3_000) >= 2_500)
    queue.lengths -= lost
    events = queue.events(queue.flows("arrived") | {"lost": lost})
    (alarm,) = during(events, 15 * 2_500, 15 * 2_510)
    assert (alarm.cause, alarm.severity, alarm.lost) == ("messages_lost", "critical", 30_000)
    assert alarm.completion_rate == 0 and not during(events, 15 * 2_000, np.inf, "recovered")


def test_each_batch_of_dead_letters_is_one_warning_and_a_standing_pile_is_none():
    times, values = clock(20_000, 15), np.full(20_000, 700.0)
    for at, letters in ((40, 2), (41, 3), (9_000, 1)):
        values[at:] += letters
    engine = Engine(Settings(role="dead_letter"))
    told = during(engine.feed("q", times, values), 0, np.inf)
    assert [(each.severity, each.summary) for each in told] == [
        ("warning", "5 new dead letters. 705 in all."),
        ("warning", "1 new dead letter. 706 in all."),
    ]
    assert told[0].time <= times[41] + 2 * MINUTE and engine.status("q").state == "ok"


def test_a_retired_queue_is_left_alone_until_somebody_reads_it():
    rng, engine, times = np.random.default_rng(1), Engine(), days(8, MINUTE)
    arrived = np.cumsum(rng.poisson(100, len(times))).astype(float)
    reading = ~np.isin((times - MONDAY) // DAY, [3, 4, 5, 7])
    completed = np.maximum.accumulate(arrived * reading)

    def feed(start, end):
        part = (times >= MONDAY + start) & (times < MONDAY + end)
        flows = {"arrived": arrived[part], "completed": completed[part]}
        return engine.feed("q", times[part], (arrived - completed)[part], **flows)

    assert engine.mark("q", feed(0, 3 * DAY + HOUR)[-1].incident, "retired")
    assert types(feed(3 * DAY + HOUR, 6 * DAY)) == ["settled"] and engine.status("q").retired
    again = feed(6 * DAY, 7 * DAY + HOUR)
    assert not engine.status("q").retired and not during(again, 0, 7 * DAY - MINUTE)
    assert (again[-1].cause, again[-1].severity) == ("consumers_stopped", "critical")
