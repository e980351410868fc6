"""The daemon: its parts, and the order in which they start, reload and stop.

    sockets -> backlog -> intake -> watch -> dispatcher -> outboxes -> sinks
    polling sources -------^          |          |
                                      +-> recorder -> saver -> SQLite
                                      +-> archive

All of it runs on one event loop. Threads only load, save and parse large answers.
"""

import asyncio
import logging
import time
from contextlib import ExitStack
from itertools import count
from typing import Self

from queuewatch.stream.daemon.archiver import Archiver
from queuewatch.stream.daemon.blind_limits import BlindLimits
from queuewatch.stream.daemon.connections import Connections
from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.dispatcher import Dispatcher
from queuewatch.stream.daemon.feeding.admission import Intake
from queuewatch.stream.daemon.feeding.inbox import Backlog
from queuewatch.stream.daemon.feeding.journalled import TICK, Watch
from queuewatch.stream.daemon.feeding.marks import Marks
from queuewatch.stream.daemon.forecaster import Forecaster
from queuewatch.stream.daemon.monitoring.refusals import Refusals
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.net.gate import Gate
from queuewatch.stream.daemon.restarts import Restarts
from queuewatch.stream.daemon.router import Router
from queuewatch.stream.daemon.saver import Saver
from queuewatch.stream.daemon.setup.in_force import save_in_force
from queuewatch.stream.daemon.setup.plan import Plan
from queuewatch.stream.daemon.sinks.publisher import Publisher
from queuewatch.stream.daemon.sources.brokers.roster import Roster
from queuewatch.stream.daemon.sources.brokers.source import previewing
from queuewatch.stream.daemon.sources.subscriber import Subscriber
from queuewatch.stream.daemon.starting import load_state, prepare
from queuewatch.stream.daemon.store.database import Database
from queuewatch.stream.daemon.store.recorder import Recorder
from queuewatch.stream.daemon.store.restoring import Restored

log = logging.getLogger(__name__)

# The most ticks between looks for idle streams and for incidents that are over.
_SWEEP = 60
# Seconds for which working sinks may go on delivering at a stop.
_LAST_CALL = 3.0


class Daemon:
    """Use it in a `with` block on a running event loop: `load`, then `run` until `stop`.

    Entering locks the state and binds the sockets, so that a mistake shows at once and senders
    can connect while the rest loads.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.view = DaemonView()
        self.desk = Desk(self.view)
        self._refusals = Refusals(self.view.rejected)
        self._blind_limits = BlindLimits(self.view, plan.rules)
        self._backlog = Backlog(plan.limits.backlog_size, self.view)
        self._archiver = Archiver(plan.state, plan.history)
        self._stopping = asyncio.Event()
        self._subscribers: list[Subscriber] = []
        self._database: Database | None = None
        self._recorder: Recorder | None = None
        self._saver: Saver | None = None

    def __enter__(self) -> Self:
        plan = self.plan
        with ExitStack() as opened:
            if plan.state:
                self._database = Database(plan.state, check_later=True)
                opened.callback(self._database.close)
            self._gate = Gate(plan.curve, self._refusals)
            opened.callback(self._gate.close)
            opened.callback(self._close_subscribers)
            self._publisher = Publisher(plan.publish, self._gate) if plan.publish else None
            shared = self._gate, self._backlog, self._refusals, plan.limits
            for bind, endpoints in ((True, plan.listen), (False, plan.subscribe)):
                for endpoint in endpoints:
                    self._subscribers.append(Subscriber(endpoint, *shared, bind=bind))
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    async def load(self, *, relearn: bool = False) -> Restored:
        """Load the kernels and the state. It writes nothing."""
        self.view.not_ready = "loading the kernels"
        async with previewing(self.plan):
            await asyncio.to_thread(prepare, self._database)
        self.view.not_ready = "loading the state"
        return await asyncio.to_thread(load_state, self._database, self.plan.rules, relearn)

    async def run(self, restored: Restored) -> None:
        """Watch until `stop`. Then finish with what has arrived, and save."""
        async with asyncio.TaskGroup() as tasks:
            self._assemble(restored, tasks)
            del restored  # Its history may be large.
            if self._saver:
                tasks.create_task(self._saver.run())
            archiving = tasks.create_task(self._archiver.run())
            consuming = tasks.create_task(self._intake.consume(self._backlog))
            dispatching = tasks.create_task(self._dispatcher.run())
            ticking = tasks.create_task(self._keep_time())
            forecaster = Forecaster(self.view, self.desk.incidents, self._dispatcher.announce)
            forecasting = tasks.create_task(forecaster.run())
            self.view.not_ready = None
            log.info("Ready.", extra={"streams": len(self.view.engine)})

            await self._stopping.wait()
            self.view.not_ready = "stopping"
            ticking.cancel()
            forecasting.cancel()
            self._connections.stop("source")
            self._close_subscribers()
            self._backlog.close()
            await consuming
            self._intake.batcher.flush()
            self._dispatcher.hurry()
            deadline = time.monotonic() + _LAST_CALL
            while self._dispatcher.busy and time.monotonic() < deadline:
                await asyncio.sleep(0.02)
            dispatching.cancel()
            archiving.cancel()
            self._connections.stop("sink")
            if self._saver:
                self._saver.stop()
        if self._saver:
            await self._saver.finish()
        await self._archiver.finish()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self, plan: Plan) -> None:
        """Follow `plan`, apart from its sockets and state folder, or raise and change nothing."""
        if plan.rules != self.plan.rules:
            self._intake.batcher.flush()
            self._watch.reconfigure(plan.rules)
            self._blind_limits = BlindLimits(self.view, plan.rules)
        self.plan = plan
        self._dispatcher.router = Router(plan, self._roster)
        self._intake.limits = plan.limits
        self._backlog.capacity = plan.limits.backlog_size
        for subscriber in self._subscribers:
            subscriber.limits = plan.limits
        if self._recorder:
            self._recorder.history = max(plan.limits.history, plan.limits.outbox)
        if plan.curve:
            self._gate.allowed = plan.curve.allowed
        self._archiver.follow(plan.history)
        self.view.archive = self._watch.archive = self._archiver.archive
        self._connections.follow(plan)
        self._show_parts()
        self._note_settings()

    def _assemble(self, restored: Restored, tasks: asyncio.TaskGroup) -> None:
        plan, view = self.plan, self.view
        view.engine = restored.recovery.engine
        if self._database:
            history = max(plan.limits.history, plan.limits.outbox)
            self._recorder = Recorder(restored, history=history)
            self._saver = Saver(self._database, self._recorder)
            self._saver.first = self._archiver.flush
        self._dispatcher = Dispatcher(view, self.desk, self._recorder, self._saver)
        clock = restored.marks.get("clock", 0.0)
        marks = Marks(restored.marks, self._recorder)
        self._roster = Roster(marks, self._dispatcher.incidents, self._dispatcher.announce)
        rules = restored.recovery.rules
        self._dispatcher.router = Router(plan, self._roster)
        announce = Restarts(self._roster, self.desk).announce
        self._watch = Watch(view.engine, self._recorder, announce, clock, rules)
        view.clock = self._watch.clock
        view.archive = self._watch.archive = self._archiver.archive
        self.desk.open(restored.answers, self._saver, self._watch.mark)
        self._intake = Intake(
            self._watch, view, self._refusals, plan.limits, self._dispatcher.has_room
        )
        self._connections = Connections(
            tasks, self._intake, self._dispatcher, marks, self._roster, view
        )

        notices = self._dispatcher.recall(restored.records)
        still_open = self._dispatcher.incidents.open.items()
        self._watch.culprits.recall(one.event for (_, kind), one in still_open if kind == "alarm")
        for event in restored.recovery.events:
            self._roster.announce(event, live=True)
        self._dispatcher.sweep(self._roster.failing)
        if self._publisher:
            self._connections.publish(self._publisher, plan, notices)
        self._connections.follow(plan, notices)
        self._show_parts()
        self._note_settings()

    async def _keep_time(self) -> None:
        for ticks in count(1):
            await asyncio.sleep(TICK)
            self._intake.batcher.flush()
            self._watch.tick(listening=not self._backlog.nearly_full)
            self._dispatcher.tell_withheld()
            self._dispatcher.router.warn(self.view.engine.rows)
            self._backlog.show()
            self._refusals.sum_up()
            for subscriber in self._subscribers:
                subscriber.revive()
            if self._publisher:
                self._publisher.attend()
            limits = self.plan.limits
            if ticks % max(1, min(_SWEEP, limits.expire_after // (4 * TICK))) == 0:
                if expired := self._watch.expire(limits.expire_after):
                    self.view.expired += len(expired)
                    log.info("Forgot %d idle streams, such as %s.", len(expired), expired[0])
                self._dispatcher.sweep(self._roster.failing)
                self._blind_limits.warn()

    def _note_settings(self) -> None:
        self.view.settings = lambda name: self._watch.rules(name)
        if self.plan.state:
            save_in_force(self.plan.state, self.plan.rules, self.plan.receivers)

    def _show_parts(self) -> None:
        sockets = [subscriber.health for subscriber in self._subscribers]
        self.view.parts = sockets + self._connections.parts
        if self._saver:
            self.view.parts += [self._saver.health, self._archiver.health]

    def _close_subscribers(self) -> None:
        while self._subscribers:
            self._subscribers.pop().close()
