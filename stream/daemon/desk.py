"""The on-call desk: the incidents, and the verdicts and silences that answer them."""

import logging
import time
from collections.abc import Callable, Iterable

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.incidents.ledger import (
    BEGINS,
    Incident,
    Incidents,
    incident_of,
    rank_of,
    severity_of,
)
from queuewatch.stream.daemon.incidents.silences import Silences, new_silence
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.saver import Saver
from queuewatch.stream.daemon.store.answers import Answer, Reply, Ruling, Silence
from queuewatch.stream.events import Event, Verdict
from queuewatch.stream.views import SEVERITIES

log = logging.getLogger(__name__)

Mark = Callable[[str, str, Verdict | None], bool]

# Seconds for which an answer waits for the disk before it is confirmed all the same.
_PATIENCE = 5.0
_MOST_EARLIER = 20  # Answers that are remembered of one incident.


class TooLate(InputError):
    """The stream has forgotten the incident, so a verdict would teach it nothing."""


class Desk:
    """Takes answers, stores them, and says which notifications they hold back.

    Attributes:
        lifted: Set when an answer has ended, so that what it held back may now be due.
    """

    def __init__(self, view: DaemonView) -> None:
        self.incidents = Incidents()
        self.silences = Silences()
        self.lifted = True
        self._view = view
        self._rulings: dict[str, Ruling] = {}
        self._postponed: dict[str, float] = {}  # Unix times, by the id of an event.
        self._saver: Saver | None = None
        self._mark: Mark = lambda *verdict: view.engine.mark(*verdict)

    def open(self, stored: Iterable[Answer], saver: Saver | None, mark: Mark) -> None:
        """Take up the stored answers. `mark` is the journalled form of `Engine.mark`."""
        self._saver, self._mark = saver, mark
        for answer in stored:
            if isinstance(answer, Silence):
                self.silences.add(answer)
            else:
                self._rulings[answer.id] = answer

    def holds(self, event: Event) -> bool:
        """Whether a silence or a verdict keeps this event from being notified now."""
        if event.id in self._postponed or (event.type in BEGINS and self.acknowledged(event)):
            return True
        return self.silences.covering(event.stream, time.time()) is not None

    def postpone(self, event: Event, until: float) -> None:
        """Hold an alarm back for a while. It is notified then, unless its incident is over."""
        self._postponed[event.id] = until

    def acknowledged(self, event: Event) -> bool:
        """Whether the incident of `event` has had an answer since it became so severe."""
        ruling = self._rulings.get(incident_of(event))
        if ruling and ruling.because and not event.because:
            return False  # It was answered as a victim, and now has a fault of its own.
        return ruling is not None and rank_of(event) <= SEVERITIES.index(ruling.severity)

    def verdict(self, incident: Incident) -> Reply | None:
        """An acknowledgement lapses when the severity rises. The other verdicts stand."""
        if self.acknowledged(incident.event):
            return self._rulings[incident.id].verdict
        return self._taught(incident)

    def ruling(self, incident: Incident) -> Ruling | None:
        """The answer that was last given, even if it has lapsed."""
        return self._rulings.get(incident.id)

    def answer(self, incident: Incident, verdict: Reply | None) -> None:
        """Give a verdict, or with None take it back. Acknowledging undoes no other verdict."""
        taught = self._taught(incident)
        if verdict == "acknowledged":
            verdict = taught or verdict
        elif verdict != taught:
            self._teach(incident, verdict)
        if verdict:
            old = self.ruling(incident)
            earlier = (*old.earlier[-_MOST_EARLIER:], (old.time, old.verdict)) if old else ()
            severity, because = severity_of(incident.event), incident.event.because
            ruling = Ruling(incident.id, verdict, severity, time.time(), earlier, because)
            self._rulings[incident.id] = ruling
            self._store(incident.id, ruling)
        elif self._rulings.pop(incident.id, None):
            self._store(incident.id, None)
        about = {"stream": incident.event.stream, "incident": incident.id}
        log.info("The verdict is now: %s.", verdict or "none", extra=about)

    def silence(self, match: str, seconds: float, comment: str = "") -> Silence:
        silence = new_silence(match, seconds, comment, time.time())
        self.silences.add(silence)
        self._store(silence.id, silence)
        log.info("A silence has begun.", extra={"silence": silence.id, "match": match})
        return silence

    def end_silence(self, name: str) -> Silence | None:
        if silence := self.silences.remove(name):
            self._store(name, None)
            log.info("A silence has ended.", extra={"silence": name, "match": silence.match})
        return silence

    def expire_silences(self) -> None:
        for silence in [one for one in self.silences if one.until <= time.time()]:
            self.end_silence(silence.id)
        for name in [name for name, until in self._postponed.items() if until <= time.time()]:
            del self._postponed[name]
            self.lifted = True

    def forget_old_verdicts(self) -> None:
        """They go with their incidents. What a stream has learned from them stays."""
        for name in [name for name in self._rulings if not self.incidents.find(name)]:
            del self._rulings[name]
            self._store(name, None)

    async def stored(self) -> bool:
        """Wait for the disk, and say whether the answers so far would survive a crash."""
        return self._saver is not None and await self._saver.saved(_PATIENCE)

    def _taught(self, incident: Incident) -> Verdict | None:
        ruling = self._rulings.get(incident.id)
        return ruling.verdict if ruling and ruling.verdict != "acknowledged" else None

    def _teach(self, incident: Incident, verdict: Verdict | None) -> None:
        event, engine = incident.event, self._view.engine
        if event.type != "alarm":
            raise InputError(f"a {event.type} feed can only be acknowledged or silenced")
        name = event.incident
        if name is None and incident.open and event.stream in engine:
            name = engine.status(event.stream).incident  # The alarm was raised by version 0.1.
        remembered = name and event.stream in engine and self._mark(event.stream, name, verdict)
        if verdict and not remembered and not incident.open:
            raise TooLate(
                "the stream no longer remembers this incident, so it cannot learn from it"
            )

    def _store(self, name: str, answer: Answer | None) -> None:
        self.lifted |= answer is None
        if self._saver:
            self._saver.answered(name, answer)
