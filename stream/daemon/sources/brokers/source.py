"""The loop that every broker shares: when to poll, what becomes a stream, and how it is doing."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import islice

from queuewatch.stream.daemon.feeding.admission import Intake
from queuewatch.stream.daemon.monitoring.health import fail, succeed
from queuewatch.stream.daemon.monitoring.view import DaemonView, Health
from queuewatch.stream.daemon.net.remote import RemoteError
from queuewatch.stream.daemon.setup.brokers import QUEUE, Broker
from queuewatch.stream.daemon.setup.plan import Plan
from queuewatch.stream.daemon.sources.brokers.contract import Reading
from queuewatch.stream.daemon.sources.brokers.roster import GONE, Outage, Roster
from queuewatch.stream.daemon.sources.brokers.worker import Worker
from queuewatch.stream.durations import format_duration
from queuewatch.stream.flows import ROLES

log = logging.getLogger(__name__)

# These four are numbers of polls. An outage is announced, or called over, once it has lasted:
_STEADY = 3
# A queue without a length is a problem after this many. A new one often has none at first.
_UNREADABLE = 6
# A queue that a working broker no longer lists is gone after this many, and its incident ends.
_GONE = 12
# What was learned of it is kept for this many, in case it is made again, as in a deployment.
_FORGOTTEN = 720
# Queues that are named when they are found.
_SHOWN = 20
# Seconds after which a start counts as slow.
_SLOW_START = 4.0


class BrokerSource:
    """Polls at whole multiples of the interval, so that samples fall on an even grid."""

    def __init__(self, spec: Broker, intake: Intake, roster: Roster, view: DaemonView) -> None:
        self.health = Health(kind="source", name=spec.name, problem="not asked yet")
        self._spec, self._intake, self._roster, self._view = spec, intake, roster, view
        self._worker = Worker(spec)
        # For each of this source's streams, the polls since the broker last listed its queue.
        self._absent = dict.fromkeys(roster.streams_of(spec.name), 0)
        self._unreadable: dict[str, int] = {}
        self._greeted = False
        self._outage, self._polls_alike = Outage.NONE, 0

    async def run(self) -> None:
        interval = self._spec.interval
        if interval > self._spec.every:
            log.warning(
                "Polling every %s, since the broker refreshes its figures no faster. If it has "
                "been set to, say so with `refresh`.",
                format_duration(interval),
                extra={"source": self._spec.name},
            )
        slot = math.floor(time.time() / interval)
        try:
            while True:
                await self.poll(slot * interval)
                # A poll that overruns skips slots. A timer that fires early must not repeat one.
                passed = math.floor(time.time() / interval)
                slot = slot + 1 if passed == slot - 1 else passed + 1
                await asyncio.sleep(slot * interval - time.time())
        finally:
            self._worker.close()

    async def poll(self, moment: float) -> None:
        known = self._queues(self._absent)
        troubled = set(self._queues(filter(self._roster.alarms.latest, self._absent)))
        try:
            readings = await self._worker.read(time.time(), known, troubled)
        except RemoteError as error:
            self._roster.last_failure[self._spec.name] = time.time()
            self._show(Outage.TOTAL, str(error))
            return
        wanted = _wanted(self._spec, readings)
        problems = await self._feed(wanted, moment)
        self._drop_gone({name for name, _ in wanted})
        if not wanted:
            # A broker that has never had a queue is no reason to wake anyone.
            problem = _nothing_found(bool(readings), self._worker.advice)
            self._show(Outage.TOTAL if self._greeted or self._absent else None, problem)
        elif problems:
            name, why = min(problems.items())
            others = f" (nor can {len(problems) - 1} more)" if len(problems) > 1 else ""
            outage = Outage.TOTAL if len(problems) == len(dict(wanted)) else Outage.PARTIAL
            self._show(outage, f"{name[:200]} cannot be watched{others}: {why}")
        else:
            self._show(Outage.NONE, "")

    async def _feed(self, wanted: list[tuple[str, Reading]], moment: float) -> dict[str, str]:
        """Offer each reading that is whole, and give the reason for each stream that gets none."""
        counts = Counter(name for name, _ in wanted)
        problems, unreadable, found, whole = {}, {}, {}, {}
        for name, reading in wanted:
            if counts[name] > 1:
                problems[name] = "several queues have this name"
            elif reading.length is None or not math.isfinite(reading.length):
                unreadable[name] = self._unreadable.get(name, 0) + 1
                if unreadable[name] >= _UNREADABLE:
                    problems[name] = reading.problem
            elif not self._roster.claim(name, self._spec.name):
                problems[name] = (
                    f'another source has this stream: set stream = "eu/{QUEUE}" or the like'
                )
            else:
                whole[name] = reading
                self._roster.suggest(name, reading.role)
                if name not in self._absent or not self._greeted:
                    self._absent[name], found[name] = 0, reading.length
        self._intake.suggest(self._roster.dead_letters)
        for name, reading in whole.items():
            self._roster.alarms.note(name, reading, moment, self._is_left_alone)
            flows = {role: [it] for role in ROLES if (it := getattr(reading, role)) is not None}
            await self._intake.offer(name, [moment], [reading.length], flows=flows)
            if name not in self._view.engine:
                problems[name] = "it is beyond limits.streams or limits.name_size"
        self._unreadable = unreadable
        if found:
            advice = "" if self._greeted else self._worker.advice
            log.info("%s", _found(found, advice), extra={"source": self._spec.name})
            self._greeted = True
        return problems

    def _is_left_alone(self, name: str) -> bool:
        settings, now = self._intake.settings_of(name), time.time()
        quiet = any(start <= now < end for start, end in settings.quiet)
        return quiet or settings.role != "work" or name not in self._view.engine

    def _drop_gone(self, listed: set[str]) -> None:
        absent = {name: 0 if name in listed else polls + 1 for name, polls in self._absent.items()}
        over = {name for name, polls in absent.items() if polls >= _FORGOTTEN}
        if gone := {name for name, polls in absent.items() if polls == _GONE}:
            log.info("Gone: %s.", _some(sorted(gone), len(gone)), extra={"source": self._spec.name})
            # An incident that has been ended must not live on in the engine, and hide the next.
            over |= set(filter(self._end_incidents, sorted(gone)))
            engine = self._view.engine
            over |= {
                name for name in gone if name not in engine or engine.status(name).progress < 1
            }
        for name in over:
            self._intake.remove(name)
            self._roster.release(name)
            del absent[name]
        self._absent = absent

    def _end_incidents(self, name: str) -> bool:
        engine = self._view.engine
        length = engine.status(name).last_value if name in engine else None
        left = f" It had {length:,.0f} waiting when last seen." if length else ""
        return self._roster.end_incidents(name, GONE + left)

    def _queues(self, streams: Iterable[str]) -> list[str]:
        """The queues behind some of this source's streams."""
        before, _, after = self._spec.template.partition(QUEUE)
        fitting = (name for name in streams if name.startswith(before) and name.endswith(after))
        return [name.removeprefix(before).removesuffix(after) for name in fitting]

    def _show(self, outage: Outage | None, problem: str) -> None:
        if problem:
            fail(self.health, problem)
        else:
            succeed(self.health)
        outage = outage or Outage.NONE
        self._polls_alike = self._polls_alike + 1 if bool(outage) == bool(self._outage) else 1
        self._outage = outage
        if self._polls_alike >= _STEADY:
            summaries = {
                Outage.NONE: "The broker can be read again.",
                Outage.PARTIAL: f"Not every queue of this broker is being watched. {problem}.",
                Outage.TOTAL: f"No queue of this broker is being watched: {problem}.",
            }
            self._roster.report(self._spec.name, outage, summaries[outage])


@asynccontextmanager
async def previewing(plan: Plan) -> AsyncIterator[None]:
    """If the block is slow, as a first start is, say meanwhile what each broker has or lacks."""
    looks = [asyncio.create_task(_preview(spec)) for spec in plan.pulls if isinstance(spec, Broker)]
    try:
        yield
    finally:
        for look in looks:
            look.cancel()


async def _preview(spec: Broker) -> None:
    await asyncio.sleep(_SLOW_START)
    worker = Worker(spec)
    try:
        wanted = _wanted(spec, await worker.read(time.time()))
        if found := {name: each.length for name, each in wanted if each.length is not None}:
            log.info("%s", _found(found, worker.advice), extra={"source": spec.name})
    except RemoteError as error:
        log.warning("The source fails: %s", error, extra={"source": spec.name})
    finally:
        worker.close()


def _wanted(spec: Broker, readings: Sequence[Reading]) -> list[tuple[str, Reading]]:
    return [(spec.stream_of(each.queue), each) for each in readings if spec.wants(each.queue)]


def _found(lengths: dict[str, float], advice: str) -> str:
    longest = sorted(lengths.items(), key=lambda pair: (-pair[1], pair[0]))[:_SHOWN]
    names = _some([f"{name} ({length:,.0f})" for name, length in longest], len(lengths))
    return f"Found {len(lengths):,} queue{'s' * (len(lengths) > 1)}: {names}. {advice}".strip()


def _some(names: Sequence[str], count: int) -> str:
    more = f" and {count - _SHOWN:,} more" if count > _SHOWN else ""
    return ", ".join(islice(names, _SHOWN)) + more


def _nothing_found(has_others: bool, advice: str) -> str:
    if has_others:
        return "`match` and `ignore` leave none of its queues"
    return f"no queue is found. {advice}".rstrip(". ")
