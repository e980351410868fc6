"""Flags that several commands share."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import click

from queuewatch.detectors.errors import InputError
from queuewatch.stream.durations import parse_duration
from queuewatch.stream.settings import Absent, Negative, Recurring, Seasons


def _duration(text: str) -> float:
    return parse_duration(str(text))


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{text!r} is not a band: write LO:HI, such as 0:0.25") from None
    return low, high


def duration_option(*names: str, **details: Any) -> Callable[[Any], Any]:
    """A flag that takes a duration such as `15s`, and gives seconds."""
    return click.option(*names, type=_duration, metavar="D", **details)


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print only JSON on standard output."
)

_DURATION = {"type": _duration, "metavar": "D"}
_LENGTH = {"type": float, "metavar": "N"}
_BAND = {"type": _band, "metavar": "LO:HI"}
_DETECTION: dict[str, tuple[str, dict[str, Any]]] = {
    "max_length": ("A longer queue always raises a critical alarm.", _LENGTH),
    "max_wait": ("So does an older job. Needs its age, a count or a rate as a flow.", _DURATION),
    "false_alarm_every": (
        "Mean time between false alarms, per stream. "
        "[default: 7d, or 1,000 samples if that is longer: 42d for hourly ones]",
        _DURATION,
    ),
    "recurring": (
        "Learn a backlog that keeps coming back, or alarm each time. [default: learn]",
        {"type": click.Choice(get_args(Recurring))},
    ),
    "min_level": ("No alarm while the queue stays below this.", _LENGTH),
    "min_change": ("No alarm while its length moves by less than this.", _LENGTH),
    "quiet": (
        "A holiday or maintenance period: DATE or FROM..TO. Repeats.",
        {"multiple": True, "metavar": "PERIOD"},
    ),
    "seasons": (
        "Daily and weekly patterns. [default: auto]",
        {"type": click.Choice(get_args(Seasons))},
    ),
    "learn": ("Time before the first alarm may be raised.", _DURATION),
    "interval": ("Time between samples, such as 15s or 1h30m. Inferred if absent.", _DURATION),
    "timezone": (
        "Zone of the seasons, and of dates without one. [default: UTC]",
        {"metavar": "ZONE"},
    ),
    "negative": ("What a value below zero means.", {"type": click.Choice(get_args(Negative))}),
    "absent": ("What a missing sample means.", {"type": click.Choice(get_args(Absent))}),
    "lateness": ("How long to wait for samples that arrive out of order.", _DURATION),
    "max_gap": ("The longest time for which the last value is held.", _DURATION),
    "stale_after": ("Silence that raises a stale event.", _DURATION),
    "stuck_after": ("Time at one value that raises a stuck event.", _DURATION),
    "traffic_band": ("Frequencies of waFm, as shares of Nyquist. [default: 0:1]", _BAND),
    "slow_band": ("Frequencies that show variability. [default: 0:0.35]", _BAND),
}


def detection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a flag for each field of `Settings`. The command gets those given as `detection`."""

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        given = {name: flags.pop(name) for name in _DETECTION}
        command(detection={k: v for k, v in given.items() if v not in (None, ())}, **flags)

    for name, (text, details) in reversed(_DETECTION.items()):
        click.option(f"--{name.replace('_', '-')}", help=text, **details)(gathered)
    return gathered
