"""A daemon as a child process, for the demo, the benchmarks and the tests."""

import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, Self

import msgspec

from queuewatch.detectors.errors import InputError

# Seconds allowed for any one step. A first start compiles the kernels, on whatever machine.
PATIENCE = 600.0


class Child:
    """`queuewatch run` with `arguments`, ready on entering a `with` block and stopped on leaving.

    It listens, publishes and serves HTTP on free loopback ports, unless they are named. `on_log`
    is given each record of its log; `details` go to `subprocess.Popen`.
    """

    def __init__(
        self,
        *arguments: object,
        on_log: Callable[[dict[str, Any]], object] | None = None,
        **details: Any,
    ) -> None:
        words = list(map(str, arguments))
        for flag in ("--listen", "--publish", "--http"):
            if flag not in words:
                words += [flag, "0"]
        self.log: list[dict[str, Any]] = []
        self.process = subprocess.Popen(
            [sys.executable, "-m", "queuewatch", "run", "--log-format", "json", *words],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            **details,
        )
        self._on_log = on_log
        self._ended = False
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        try:
            self.logged("Ready.")
        except BaseException:
            self.kill()
            raise
        places = {key: value for record in self.log for key, value in record.items()}
        self.listen: str = places["listen"]
        self.publish: str = places["publish"]
        self.http: str = places["http"]
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            self.kill()

    def logged(self, text: str, times: int = 1) -> dict[str, Any]:
        """Wait until `text` has been in that many messages of the log, and return the last."""

        def found() -> list[dict[str, Any]]:
            return [record for record in self.log if text in record["message"]][times - 1 :]

        with self._changed:
            self._changed.wait_for(lambda: found() or self._ended, PATIENCE)
            if not found():
                last = " ".join(record["message"] for record in self.log[-3:])
                raise InputError(f"the daemon never said {text!r}; it last said: {last}")
            return found()[0]

    def stop(self) -> int:
        """Ask it to stop, and return its exit status."""
        self.process.terminate()
        return self._wait()

    def kill(self) -> None:
        self.process.kill()
        self._wait()

    def _wait(self) -> int:
        status = self.process.wait(PATIENCE)
        self._reader.join()
        return status

    def _read(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in lines:
                try:
                    record = msgspec.json.decode(line, type=dict[str, Any])
                except msgspec.DecodeError:
                    record = {"message": line.decode(errors="replace").rstrip()}
                with self._changed:
                    self.log.append(record)
                    self._changed.notify_all()
                if self._on_log:
                    self._on_log(record)
        with self._changed:
            self._ended = True
            self._changed.notify_all()
