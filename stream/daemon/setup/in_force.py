"""The settings in force, kept in the state folder for `review` and `backtest`. No secret is."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec.structs import asdict

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.plan import SinkTable
from queuewatch.stream.daemon.setup.rules import Rules

log = logging.getLogger(__name__)

FILE_NAME = "settings.json"
_TABLES = {table.__name__: table for table in get_args(SinkTable)}


class _File(msgspec.Struct):
    rules: Rules
    sinks: list[tuple[str, dict[str, Any]]] | None = None


def save_in_force(folder: Path, rules: Rules, sinks: Sequence[SinkTable] | None = None) -> None:
    """`sinks` is None for a replay, which has none. A failure costs nothing but this file."""
    tables = None if sinks is None else [(type(it).__name__, asdict(it)) for it in sinks]
    try:
        draft = folder / f"{FILE_NAME}.new"
        draft.write_bytes(msgspec.json.encode(_File(rules, tables), enc_hook=_without_secret))
        draft.replace(folder / FILE_NAME)
    except OSError as error:
        log.warning("The settings could not be noted for review and backtest: %s", error.strerror)


def load_in_force(folder: Path) -> tuple[Rules, list[SinkTable] | None]:
    """The sinks have None for their addresses and secrets."""
    path = folder / FILE_NAME
    try:
        file = msgspec.json.decode(path.read_bytes(), type=_File)
        sinks = None if file.sinks is None else [_TABLES[kind](**it) for kind, it in file.sinks]
        return file.rules, sinks
    except FileNotFoundError:
        return Rules(), None
    except (msgspec.DecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, or reload the daemon") from None


def _without_secret(value: object) -> float | None:
    """Of the tables' own types, the durations are numbers, and all the others are secrets."""
    return float(value) if isinstance(value, float) else None
