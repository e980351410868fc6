"""The daemon's log: one line a record, as text or JSON, written where it cannot hold up intake."""

import logging
import os
import queue
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import msgspec

from queuewatch.printing import printable
from queuewatch.stream.events import Event

# What every record has. Anything else was given as `extra`, and is a field of the line.
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
# Lines that wait for a stalled reader, and the seconds that it is given at a stop.
_BACKLOG = 100_000
_LAST_CALL = 2.0


def format_record(record: logging.LogRecord, *, as_json: bool) -> str:
    """One line, whatever a stream's name holds."""
    moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
    level, message = record.levelname.lower(), record.getMessage()
    fields: dict[str, Any] = {k: v for k, v in vars(record).items() if k not in _STANDARD}
    if isinstance(event := fields.pop("event", None), Event):
        brief = {"event": event.type, "stream": event.stream, "id": event.id}
        fields |= {"event": event.to_dict()} if as_json else brief
    if record.exc_info:
        fields["traceback"] = logging.Formatter().formatException(record.exc_info)
    if as_json:
        return _json({"time": moment, "level": level, "message": message, **fields})
    details = "".join(f" {name}={_json(value)}" for name, value in fields.items())
    return printable(f"{moment} {level:<7} {message}{details}")


def _json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=str).decode()


class _Writer:
    """Lines to a descriptor. If its reader stalls, lines are dropped, and the log says so."""

    def __init__(self, descriptor: int) -> None:
        self.dropped = 0
        self._descriptor = descriptor
        self._lines: queue.Queue[bytes | None] = queue.Queue()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def put(self, line: str) -> None:
        if self._lines.qsize() < _BACKLOG:
            self._lines.put(line.encode(errors="replace") + b"\n")
        else:
            self.dropped += 1

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(_LAST_CALL)

    def _write(self) -> None:
        # Not through sys.stderr: a thread stuck holding its lock would abort the exit.
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                while line:
                    line = line[os.write(self._descriptor, line) :]
            if self.dropped and self._lines.empty():
                dropped, self.dropped = self.dropped, 0
                logging.getLogger(__name__).error("Dropped %d lines of output.", dropped)


class Log(logging.Handler):
    """Takes over logging while in a `with` block. `print_events` also puts them on stdout."""

    def __init__(self, *, print_events: bool) -> None:
        super().__init__()
        self._as_json, self._threshold = False, logging.INFO
        self._errors = _Writer(sys.stderr.fileno())
        self._output = _Writer(sys.stdout.fileno()) if print_events else None

    def configure(self, form: str, level: str) -> None:
        self._as_json = form == "json"
        self._threshold = logging.getLevelNamesMapping()[level.upper()]
        # Libraries stay at warnings: their debugging lines quote URLs and keys.
        logging.getLogger("queuewatch").setLevel(min(self._threshold, logging.INFO))

    def __enter__(self) -> "Log":
        logging.getLogger().addHandler(self)
        logging.captureWarnings(True)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Write out what is waiting."""
        logging.getLogger().removeHandler(self)
        self._errors.close()
        if self._output:
            self._output.close()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._output and isinstance(event := vars(record).get("event"), Event):
                self._output.put(_json(event.to_dict()))
            if record.levelno >= self._threshold:
                self._errors.put(format_record(record, as_json=self._as_json))
        except Exception:
            self.handleError(record)
