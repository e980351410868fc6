"""How far each source has read and each sink has delivered."""

import math

from queuewatch.stream.daemon.store.recorder import Recorder


class Marks:
    """Named numbers, stored in the same transaction as the samples and events before them."""

    def __init__(self, stored: dict[str, float], recorder: Recorder | None) -> None:
        self._values, self._recorder = stored, recorder

    def set(self, name: str, value: float) -> None:
        if self._recorder and self._values.get(name) != value:
            self._recorder.marked(name, value)
        self._values[name] = value

    def forget(self, name: str) -> None:
        self.set(name, math.nan)  # The database deletes such a mark.
        del self._values[name]

    def under(self, prefix: str) -> dict[str, float]:
        """The marks whose names begin with `prefix`, by the rest of their names."""
        found = ((name, value) for name, value in self._values.items() if name.startswith(prefix))
        return {name.removeprefix(prefix): value for name, value in found}

    def start(self, name: str, default: float) -> float:
        """The mark, which is set to `default` if it is new."""
        if name not in self._values:
            self.set(name, default)
        return self._values[name]
