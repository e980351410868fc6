"""The values of the configuration file that TOML has no type for, and its error messages."""

import difflib
import os
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec

from queuewatch.config.brokers import BROKER_VALUES, read_broker_value
from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.plan import (
    Duration,
    Header,
    Secret,
    ServiceUrl,
    Size,
    Url,
    Wait,
)
from queuewatch.stream.durations import DAY, parse_duration

_SIZE = re.compile(r"(\d{1,15}(?:\.\d+)?)\s*(?:([KMG])i?)?B?", re.IGNORECASE)
_LARGEST_SIZE = 2**40
# The range of durations that timers and dates can work with.
_SHORTEST, _LONGEST = 0.001, 1_000 * 365 * DAY
_LONGEST_SECRET = 16_384
_HOW_TO_HIDE = 'write { file = "PATH" } or { env = "NAME" }'


def read_value(folder: Path, kind: type, value: Any) -> Any:
    """`value` as a `kind`, for msgspec. Paths are relative to `folder`."""
    if kind in BROKER_VALUES:
        return read_broker_value(kind, value, partial(_secret, folder))
    if kind is Url:
        return _url(folder, value)
    if kind is Secret:
        return token(_secret(folder, value))
    if kind is ServiceUrl:
        from queuewatch.stream.daemon.sinks.apprise import open_service

        open_service(text := _secret(folder, value))
        return ServiceUrl(text)
    if kind is Header:
        return _header(folder, value)
    if kind is Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise InputError("expected a path")
        return folder / os.path.expanduser(value)  # noqa: PTH111 - leaves an unknown ~user alone.
    if kind is Size:
        return _size(value)
    seconds = parse_duration(str(value))
    if not (0 if kind is Wait else _SHORTEST) <= seconds <= _LONGEST:
        raise InputError(f"must be between 1ms and 1000 years, not {value}")
    return (Wait if kind is Wait else Duration)(seconds)


def token(text: str) -> Secret:
    """`text` as a secret that fits in an HTTP header."""
    if not re.fullmatch(r"[!-~]+", text):
        raise InputError("a token is one word of printable ASCII")
    return Secret(text)


def read_secret_file(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(_LONGEST_SECRET).strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def explain(error: msgspec.ValidationError, known: Collection[str], within: str = "") -> str:
    """msgspec's message with the key first, and with a guess at a misspelt one."""
    found = re.fullmatch(r"(.*?)(?: - at (?:`key` in )?`\$(.*)`)?", str(error), re.DOTALL)
    assert found
    cause, key = found[1], within + (found[2] or "")
    if named := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", cause):
        key += f".{named[2]}"
        cause = "this key is required"
        if named[1] == "contains unknown":
            guesses = difflib.get_close_matches(named[2], known, n=1)
            hint = "it belongs in another table" if named[2] in known else "did you mean {}?"
            cause = f"unknown key; {hint.format(*guesses)}" if guesses else "unknown key"
    cause = cause.replace("`object`", "a table").replace(" | null", "")
    cause = cause[0].lower() + cause[1:]
    return f"{key.lstrip('.')}: {cause}" if key else cause


def _secret(folder: Path, value: Any) -> str:
    match value:
        case {"file": path, **rest} if not rest:
            return read_secret_file(read_value(folder, Path, path))
        case {"env": str(name), **rest} if not rest:
            if not os.environ.get(name):
                raise InputError(f"the environment variable {name} is not set")
            return os.environ[name].strip()
    raise InputError(f"a secret does not belong in this file: {_HOW_TO_HIDE}")


def _header(folder: Path, value: Any) -> Header:
    text = str(value) if type(value) in (str, int) else _secret(folder, value)
    if not re.fullmatch(r"[ -~]*", text):
        raise InputError("a header's value is one line of printable ASCII")
    return Header(text)


def _url(folder: Path, value: Any) -> Url:
    text = value if isinstance(value, str) else _secret(folder, value)
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"\S+", text):
        raise InputError("expected a URL that starts with http:// or https://")
    if parts.password and isinstance(value, str):
        raise InputError(f"a URL with a password is a secret: {_HOW_TO_HIDE}")
    return Url(text)


def _size(value: Any) -> Size:
    found = _SIZE.fullmatch(str(value))
    size = float(found[1]) * 1_024 ** " KMG".index((found[2] or " ").upper()) if found else 0
    if not 1 <= size <= _LARGEST_SIZE:
        raise InputError(f"{value!r} is not a size: write 512KB, 4MB, 1GB or a number of bytes")
    return Size(size)
