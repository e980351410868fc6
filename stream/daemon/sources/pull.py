"""What the sources that ask a server share: their loop, their health and their streams' names."""

import asyncio
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from queuewatch.stream.daemon.feeding.admission import Intake
from queuewatch.stream.daemon.monitoring.health import fail, succeed
from queuewatch.stream.daemon.monitoring.view import Health
from queuewatch.stream.daemon.net.remote import Client, RemoteError
from queuewatch.stream.daemon.setup.plan import Remote
from queuewatch.stream.files.names import series_name

log = logging.getLogger(__name__)

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


class Pull:
    """A source that polls. Whatever goes wrong shows in its health, and it tries again."""

    def __init__(self, remote: Remote, intake: Intake) -> None:
        self.health = Health(kind="source", name=remote.name, problem="not asked yet")
        self.client = Client(remote)
        self.intake = intake

    async def poll(self) -> None:
        """Fetch what is new and offer it to the intake, or raise `RemoteError`."""
        raise NotImplementedError

    def pause(self) -> float:
        """Seconds until the next poll."""
        raise NotImplementedError

    async def run(self) -> None:
        async with self.client:
            while True:
                try:
                    await self.poll()
                    succeed(self.health)
                except RemoteError as error:
                    fail(self.health, str(error))
                except Exception as error:
                    log.debug("A poll went wrong.", exc_info=True)
                    fail(self.health, f"its answer could not be used ({type(error).__name__})")
                await asyncio.sleep(self.pause())


def stream_name(labels: Mapping[str, str], template: str | None) -> str:
    """`template` with each `{label}` filled in or, without one, the series as PromQL writes it."""
    if template is None:
        return series_name(labels)
    return _PLACEHOLDER.sub(lambda found: labels.get(found[1], ""), template)


def shared_names(names: Sequence[str]) -> set[str]:
    """Names that several series would get. Mixing them would spoil the stream."""
    return {name for name, count in Counter(names).items() if count > 1}


def require_distinct(shared: set[str]) -> None:
    if shared:
        raise RemoteError(
            f"several series would be named {min(shared)[:100]!r} and are left out: "
            "put a label that tells them apart in `stream`"
        )
