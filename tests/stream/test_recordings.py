"""Recordings of real systems, whose faults are known."""

import json
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from benchmarks.recorded_faults import CAUSES, EARLY, FAULT_AT, LATE, alarms_in, columns
from queuewatch import Engine, Settings
from queuewatch.stream.durations import DAY, HOUR
from queuewatch.stream.files import read


@pytest.mark.parametrize("recurring", ["learn", "alarm"])
@pytest.mark.parametrize("name", ["ads.csv", "iot_60000.csv", "ysb_60000.csv"])
def test_each_flink_outage_is_an_alarm_or_was_declared_recurring(real_data, name, recurring):
    feed, excused = columns(real_data / "flink-outages" / name), []
    outages = pl.read_csv(real_data / "flink-outages" / "outages.csv").filter(file=name)
    engine = Engine(Settings(recurring=recurring), on_excused=excused.append)
    events = engine.feed("lag", feed["time"], feed["lag"])
    for number, (start, end) in enumerate(outages.select("start", "end").rows()):
        told = [each for each in alarms_in(events) if start - EARLY <= each.time <= end + LATE]
        assert all(each.direction == "up" for each in told)
        if not told:
            assert recurring == "learn" and number >= 4
            assert any(each.type == "recurring" and each.time < start for each in events)
            assert any(each.start <= end and start <= each.end for each in excused)


@pytest.mark.parametrize("fault", CAUSES)
@pytest.mark.parametrize("broker", ["rabbitmq", "redis"])
def test_each_fault_of_a_broker_is_found_with_its_cause(real_data, broker, fault):
    feed = columns(real_data / "brokers" / f"{broker}_{fault}.csv")
    flows = {role: feed[role] for role in ("arrived", "completed", "consumers")}
    told = alarms_in(Engine().feed("queue", feed["time"], feed["length"], **flows))
    assert told[0].time >= FAULT_AT and told[-1].cause == CAUSES[fault]


def test_a_replay_says_which_spikes_it_learned_as_usual(real_data, cli):
    printed = cli("replay", real_data / "kafka-lag" / "rd_q1_HPA_70.csv")
    assert "learned as usual" in (printed.stdout + printed.stderr).lower()


def test_a_weekly_pattern_does_not_hide_the_call_centres_outage(real_data):
    (feed,) = read(real_data / "call-centre" / "january.csv").feeds
    events = Engine(Settings(seasons="weekly")).feed("calls", feed.times, feed.values)
    monday = datetime(1999, 1, 11, tzinfo=UTC).timestamp()
    assert any(
        each.type == "stuck" or (each.type, each.direction) == ("alarm", "down")
        for each in events
        if monday <= each.time < monday + DAY
    )


def test_a_halving_of_the_call_centres_calls_is_found_within_the_working_day(real_data):
    (feed,) = read(real_data / "call-centre" / "january.csv").feeds
    morning = datetime(1999, 1, 21, 8, tzinfo=UTC).timestamp()

    def falls(share):
        calls = feed.values * np.where(feed.times < morning, 1, share)
        events = Engine().feed("calls", feed.times, calls)
        return [e for e in events if e.direction == "down" and 0 <= e.time - morning <= 8 * HOUR]

    assert [event.type for event in falls(0.5)] == ["alarm"]
    assert falls(1) == []


def test_a_recovery_is_dated_after_its_backlog_and_names_the_level_since(real_data, cli):
    history = real_data / "validator-queue" / "historical_data.json"
    printed = cli("replay", history, "--column", "exit_queue", "--json").stdout
    events = [json.loads(line) for line in printed.splitlines()]
    spike = next(each for each in events if each.get("cause") == "spike")
    end = next(e for e in events if e["type"] == "recovered" and e["time"] > spike["time"])
    assert end["change_time"] > spike["time"] and end["after"] < spike["after"] / 10
