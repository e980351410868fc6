"""A `max_wait` raises no alarm on a stream whose wait is unknown, so its owner must be told."""

import logging

import numpy as np

from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.setup.rules import Rules

log = logging.getLogger(__name__)


class BlindLimits:
    """Warns once of each such stream, when it has learned and so has had time to show a wait."""

    def __init__(self, view: DaemonView, rules: Rules) -> None:
        self._view, self._rules = view, rules
        every = rules.defaults, *(settings for _, settings in rules.patterns)
        self._promised = any(settings.max_wait is not None for settings in every)
        self._without_wait: set[str] = set()

    def warn(self) -> None:
        if not self._promised:
            return
        overview = self._view.engine.overview()
        places = np.flatnonzero((overview.progress >= 1) & np.isnan(overview.gauges["wait"]))
        known, self._without_wait = self._without_wait, {overview.names[at] for at in places}
        new = self._without_wait - known
        if blind := [name for name in new if self._rules(name).max_wait is not None]:
            log.warning(
                "max_wait can raise no alarm, since no age, count or rate comes with the length.",
                extra={"streams": len(blind), "first": min(blind)},
            )
