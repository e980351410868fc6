"""How far each source has read and each sink has delivered."""

from queuewatch.stream.daemon.store.recorder import Recorder


class Marks:
    """Named numbers, stored in the same transaction as the samples and events before them."""

    def __init__(self, stored: dict[str, float], recorder: Recorder | None) -> None:
        self._values, self._recorder = stored, recorder

    def set(self, name: str, value: float) -> None:
        if self._recorder and self._values.get(name) != value:
            self._recorder.marked(name, value)
        self._values[name] = value

    def start(self, name: str, default: float) -> float:
        """The mark, which is set to `default` if it is new."""
        if name not in self._values:
            self.set(name, default)
        return self._values[name]
