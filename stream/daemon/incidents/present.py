"""How a queue is now, as against what its last alarm said."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from queuewatch.stream.events import Event
from queuewatch.stream.views import GAUGES, Status
from queuewatch.stream.watch.phrases import Clock, amount, amounts, roughly

_pace = Clock(timed=True).pace


def how_it_is(length: float | None, figures: Mapping[str, Any]) -> str:
    """Sentences on a queue in an incident. `figures` has `usual` and the gauges, or None for each.

    >>> how_it_is(9e4, {"usual": 12, "growth": -100, "drained_in": 900})
    'Draining by 100 a second, and back to usual in about 15m. 90k waiting, usually 12.'
    """
    if length is None:
        return ""
    usual, growth, left = map(figures.get, ("usual", "growth", "drained_in"))
    sentences = []
    if figures.get("completion_rate") == 0 and length > 0:
        sentences.append("Nothing is being completed.")
    if figures.get("arrival_rate") == 0:
        sentences.append("Nothing is arriving.")
    if growth and length > (usual or 0):
        end = f", and back to usual in about {roughly(left)}" if left and growth < 0 else ""
        sentences.append(f"{'Growing' if growth > 0 else 'Draining'} by {_pace(abs(growth))}{end}.")
    if usual is None:
        return " ".join([*sentences, f"{amount(length)} waiting."])
    usually, waiting = amounts(usual, length)
    return " ".join([*sentences, f"{waiting} waiting, usually {usually}."])


def as_of_now(alarm: Event, status: Status) -> Event:
    """An alarm that is told late, with the figures that its stream has by then."""
    now = status.last_time
    if alarm.type != "alarm" or now is None or now <= alarm.time or status.last_value is None:
        return alarm
    start = alarm.time if alarm.change_time is None else alarm.change_time
    cause = f" ({alarm.cause.replace('_', ' ')})" if alarm.cause not in (None, "unknown") else ""
    lead = f"Still open after {roughly(now - start)}{cause}."
    return replace(
        alarm,
        summary=f"{lead} {how_it_is(status.last_value, vars(status))}",
        length=status.last_value,
        extra_capacity=None,
        extra_consumers=None,
        lost_in=None,
        **{name: getattr(status, name) for name in GAUGES},
    )
