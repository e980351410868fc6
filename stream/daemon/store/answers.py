"""What the people on call have said, as it is stored."""

from typing import Literal

from msgspec import Struct

from queuewatch.stream.events import Severity, Verdict

Reply = Literal["acknowledged", Verdict]


class Silence(Struct, frozen=True, tag="silence"):
    """Notifications of the streams that fit `match` are held back between two Unix times."""

    id: str
    match: str
    since: float
    until: float
    comment: str = ""


class Ruling(Struct, frozen=True, tag="ruling"):
    """The verdict on the incident `id`, with its severity and the Unix time when it was given.

    `earlier` has the time and the verdict of the last few that it replaced. `because` is the
    culprit that the incident then had.
    """

    id: str
    verdict: Reply
    severity: Severity
    time: float
    earlier: tuple[tuple[float, Reply], ...] = ()
    because: str | None = None


Answer = Silence | Ruling
