"""What a source adds to alarms, with events made by hand in place of the engine's."""

import pytest

from queuewatch.stream.daemon.incidents.ledger import Incidents
from queuewatch.stream.daemon.sources.brokers.alarms import Alarms
from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.daemon.store.database import Record
from queuewatch.stream.events import Event

STUCK = "Partition 3 is stuck at offset 17."
ADVICE = {"summary": "Growing. 1 more consumer would stop it.", "extra_consumers": 1}


class Source:
    """Polls once a minute."""

    def __init__(self):
        self.events, self.left_alone, self._polls = [], False, 0
        self._incidents = Incidents()
        self.restart()

    def restart(self):
        self.alarms = Alarms(self._incidents, self._announce)

    def poll(self, **figures):
        self._polls += 1
        reading = Reading("q", 120, **figures)
        self.alarms.note("q", reading, 60.0 * self._polls, lambda _: self.left_alone)

    def expiring(self, *minutes):
        """The oldest job has waited so long, of 80 minutes."""
        for age in minutes:
            self.poll(ttl_used=age / 80)

    def engine(self, kind="alarm", **fields):
        usual = {"cause": "slower_service", "severity": "critical", "direction": "up", **ADVICE}
        fields = (usual if kind == "alarm" else {"summary": ""}) | fields
        event = Event(type=kind, id=kind, stream="q", time=0.0, incident="engine", **fields)
        self.alarms.tell(event)

    def _announce(self, event, live):
        self.events.append(event)
        self._incidents.follow(Record(len(self.events), event.time, live, event, "sent"))

    @property
    def story(self):
        return [(each.type, each.cause, each.severity) for each in self.events]


@pytest.fixture
def source():
    return Source()


def test_a_loss_is_foreseen_once_and_the_warning_outlasts_a_restart(source):
    source.expiring(*range(50))
    [warning] = source.events
    assert warning.summary == "120 waiting. At this pace, unread messages start to expire in 40m."
    assert (warning.severity, warning.lost_in) == ("warning", pytest.approx(2_400))
    source.restart()
    source.expiring(50, 51, 52, 53, 54, 40, 33)
    assert source.events == [warning] and source.alarms.has_warned("q")
    source.expiring(*13 * [0])
    assert (source.events[-1].type, source.events[-1].incident) == ("recovered", warning.incident)
    assert not source.alarms.has_warned("q")


@pytest.mark.parametrize(
    "shares",
    [
        20 * [0.9],
        [0.9 - 0.01 * poll for poll in range(20)],
        [0.01 * poll for poll in range(49)],
        [0.1, 0.1, 0.1, 0.9, 0.5, 0.1],
        [0.6 + 1e-4 * poll for poll in range(20)],
    ],
    ids=["steady", "falling", "far", "a burst", "days away"],
)
def test_no_warning_without_a_rise_that_nears_the_limit(source, shares):
    for share in shares:
        source.poll(cap_used=share)
    assert source.events == []


def test_a_fall_that_turns_out_to_be_a_loss_is_no_recovery(source):
    source.expiring(*range(80), 0, 0, 0)
    source.engine(cause="messages_lost")
    assert [each.type for each in source.events] == ["alarm", "settled", "alarm"]


def test_a_stream_that_is_left_alone_gets_no_warning_and_loses_the_one_it_has(source):
    source.expiring(*range(45))
    source.left_alone = True
    source.expiring(*range(45, 60))
    assert [each.type for each in source.events] == ["alarm", "settled"]


def test_an_open_incident_hears_of_the_loss_once_and_keeps_its_severity(source):
    source.engine(cause="consumers_stopped")
    source.expiring(*range(60))
    assert source.story == 2 * [("alarm", "consumers_stopped", "critical")]
    assert source.events[1].incident == "engine" and not source.alarms.has_warned("q")


def test_the_engines_alarm_takes_over_from_a_warning_with_its_forecast(source):
    source.expiring(*range(61))
    source.engine(severity="info")
    source.expiring(61, 62)
    assert [each.type for each in source.events] == ["alarm", "settled", "alarm"]
    assert source.events[2].summary.endswith("start to expire in 20m.")
    assert source.events[2].severity == "warning"


@pytest.mark.parametrize("known_first", [True, False])
def test_a_stuck_partition_is_named_in_place_of_the_advice(source, known_first):
    source.poll(stuck=STUCK * known_first)
    assert source.events == []
    source.engine()
    for _ in range(3):
        source.poll(stuck=STUCK)
    last = source.events[-1]
    assert len(source.events) == 2 - known_first
    assert (last.cause, last.summary) == ("partition_stuck", f"{STUCK} 120 waiting.")
    assert (last.incident, last.severity, last.extra_consumers) == ("engine", "critical", None)
    source.engine("recovered")
    source.poll(stuck=STUCK)
    assert source.events[-1].type == "recovered"


def test_a_partition_that_stands_is_no_page_until_the_engine_says_so(source):
    source.poll(stuck=STUCK)
    source.engine(severity="info")
    source.engine(severity="warning")
    assert source.story == [("alarm", "partition_stuck", level) for level in ("info", "warning")]


def test_a_loss_stays_the_cause(source):
    source.poll(stuck=STUCK)
    source.engine(cause="messages_lost", summary="9 lost.")
    source.poll(stuck=STUCK)
    assert [(it.cause, it.summary) for it in source.events] == [
        ("messages_lost", f"9 lost. {STUCK}")
    ]
