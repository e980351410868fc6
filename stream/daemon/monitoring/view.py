"""What a running daemon shows of itself, for the page, the API and the metrics."""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

from queuewatch.stream.daemon.archive import Archive
from queuewatch.stream.events import Event
from queuewatch.stream.settings import Settings

if TYPE_CHECKING:
    from queuewatch.stream.engine import Engine

# Enough for a page to show a fleet-wide incident, at about a kilobyte an event.
RECENT_EVENTS = 10_000

# Why input is refused: the values of the `reason` label.
REASONS = (
    "malformed",
    "too_large",
    "bad_name",
    "bad_time",
    "bad_value",
    "too_many_streams",
    "unauthorized",
)


@dataclass(kw_only=True)
class Health:
    """How one source, sink or the store is doing. It never holds a secret.

    Attributes:
        name: Unique among the parts of one kind.
        problem: What is wrong now, or None.
        failures: Attempts that have failed since the start.
        last_success: Unix time at which it last worked.
        pending: Events that a sink has yet to deliver.
        dropped: Events that a sink gave up on.
    """

    kind: Literal["source", "sink", "store"]
    name: str
    problem: str | None = None
    failures: int = 0
    last_success: float | None = None
    pending: int = 0
    dropped: int = 0

    @property
    def up(self) -> bool:
        return self.problem is None


class Sizing(NamedTuple):
    """What the archive says of a stream's capacity, in jobs a second. NaN is not known."""

    capacity: float
    each: float
    is_lower_bound: bool
    standing: float
    peak_load: float
    full_in: float


@dataclass(kw_only=True)
class DaemonView:
    """The daemon's live figures. Read them on its event loop, and keep no field across an await.

    Attributes:
        engine: There only once the daemon has been ready.
        archive: Its samples, unless they are not kept. Any thread may read them.
        settings: Those of each stream, by its name.
        sizings: By name, for the streams whose jobs are counted.
        not_ready: What the daemon is doing instead of watching, or None once it is ready.
        events: The most recent events, oldest first.
        samples: Samples accepted since the start.
        rejected: Messages refused since the start, by reason.
        event_counts: Events raised since the start, by type.
        expired: Idle streams forgotten since the start.
        lag: Seconds for which the oldest unprocessed message has waited.
        backlog_bytes: Size of the messages that are waiting.
        parts: Each source and sink, and the store.
        reload_problem: Why the last reload was refused, or None.
        started: Unix time of the start.
        clock: The clock of `Overview.heard`. It stands still while the daemon is down.
    """

    engine: "Engine" = cast("Engine", None)  # noqa: RUF009
    archive: Archive | None = None
    settings: Callable[[str], Settings] = lambda name: Settings()
    sizings: dict[str, Sizing] = field(default_factory=dict)
    not_ready: str | None = "starting"
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=RECENT_EVENTS))
    samples: int = 0
    rejected: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(REASONS, 0)))
    event_counts: Counter[str] = field(default_factory=Counter)
    expired: int = 0
    lag: float = 0.0
    backlog_bytes: int = 0
    parts: list[Health] = field(default_factory=list)
    reload_problem: str | None = None
    started: float = field(default_factory=time.time)
    clock: Callable[[], float] = time.time

    @property
    def ready(self) -> bool:
        return self.not_ready is None
