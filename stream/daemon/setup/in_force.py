"""The settings in force, kept in the state folder for `review` and `backtest`. No secret is."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import msgspec

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.plan import SinkTable
from queuewatch.stream.daemon.setup.rules import Rules

log = logging.getLogger(__name__)

FILE_NAME = "settings.json"
# The keys of a sink that decide what it hears.
_ROUTING = "name", "min_severity", "events", "alerts", "match", "ignore", "match_labels"
_TABLES = {table.__name__.lower(): table for table in get_args(SinkTable)}


class _File(msgspec.Struct):
    rules: Rules
    sinks: list[tuple[str, dict[str, Any]]] | None = None


def save_in_force(folder: Path, rules: Rules, sinks: Sequence[SinkTable] | None = None) -> None:
    """`sinks` is None for a replay, which has none. A failure costs nothing but this file."""
    tables = None if sinks is None else list(map(_routing, sinks))
    try:
        draft = folder / f"{FILE_NAME}.new"
        draft.write_bytes(msgspec.json.encode(_File(rules, tables)))
        draft.replace(folder / FILE_NAME)
    except OSError as error:
        log.warning("The settings could not be noted for review and backtest: %s", error.strerror)


def load_in_force(folder: Path) -> tuple[Rules, list[SinkTable] | None]:
    """The sinks have None for their addresses and secrets."""
    path = folder / FILE_NAME
    try:
        file = msgspec.json.decode(path.read_bytes(), type=_File)
        return file.rules, None if file.sinks is None else [_sink(*each) for each in file.sinks]
    except FileNotFoundError:
        return Rules(), None
    except (msgspec.DecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, or reload the daemon") from None


def _routing(sink: SinkTable) -> tuple[str, dict[str, Any]]:
    keys = {key: getattr(sink, key) for key in _ROUTING if hasattr(sink, key)}
    return type(sink).__name__.lower(), keys


def _sink(kind: str, keys: dict[str, Any]) -> SinkTable:
    required = (each.name for each in msgspec.structs.fields(_TABLES[kind]) if each.required)
    sink: SinkTable = _TABLES[kind](**dict.fromkeys(required) | keys)
    return sink
