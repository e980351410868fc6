"""The built-in scenarios. Time is in mean service times, and every change comes at 6,000."""

from dataclasses import replace
from typing import Any

from queuewatch.sim.evaluation.scenarios import Network, Scenario, Slotted
from queuewatch.sim.laws import Constant, Erlang, Exponential, Hyperexponential, Lognormal, Uniform
from queuewatch.sim.regime import Regime
from queuewatch.sim.slotted import MarkovModulated, PeriodicModulated, SlottedArrivals
from queuewatch.stream.events import Cause

CHANGE = 6_000
_H2 = Hyperexponential()


def _queue(rate: float, **details: Any) -> Regime:
    return Regime(arrival_rate=rate, **details)


def _switch(name: str, cause: Cause | None, before: Regime, **changes: Any) -> Scenario:
    after = replace(before, start=CHANGE, **changes)
    return Scenario(name=name, queue=Network.of(before, after), cause=cause)


def _arrivals(name: str, before: float, after: float, **details: Any) -> Scenario:
    cause: Cause = "more_traffic" if after > before else "less_traffic"
    name = f"{name}, arrivals {before:g} to {after:g}"
    return _switch(name, cause, _queue(before, **details), arrival_rate=after)


def _service(name: str, before: Regime, speed: float) -> Scenario:
    cause: Cause = "faster_service" if speed > 1 else "slower_service"
    assert isinstance(before.service, Exponential | Erlang)
    service = replace(before.service, mean=before.service.mean / speed)
    name = f"{name} at {before.load:g}, service rate 1 to {speed:g}"
    return _switch(name, cause, before, service=service)


def _steady(name: str, regime: Regime) -> Scenario:
    return Scenario(name=name, queue=Network.of(regime))


def _slotted(name: str, before: SlottedArrivals, after: SlottedArrivals) -> Scenario:
    return Scenario(name=name, queue=Slotted(before, after, CHANGE))


def _sampled(scenarios: list[Scenario], *intervals: float) -> list[Scenario]:
    return [replace(each, interval=interval) for each in scenarios for interval in intervals]


_SWITCHES = [
    _arrivals("M/M/1", 0.6, 0.8),
    _arrivals("M/M/1", 0.8, 0.6),
    _service("M/M/1", _queue(0.75), 0.8),
    _service("M/M/1", _queue(0.75), 1.3),
    _arrivals("M/H2/1", 0.6, 0.8, service=_H2),
    _arrivals("M/H2/1", 0.8, 0.6, service=_H2),
    _switch(
        "M/M/1 at 0.7, both rates up 30%",
        "more_traffic",
        _queue(0.7),
        arrival_rate=0.7 * 1.3,
        service=Exponential(1 / 1.3),
    ),
    _switch(
        "M/M/1 at 0.75 becomes M/D/1", "changed_variability", _queue(0.75), service=Constant(1)
    ),
]

_UNCHANGED = [
    *(_steady(f"M/M/1 at {load}", _queue(load)) for load in (0.3, 0.6, 0.8, 0.9)),
    _steady("M/H2/1 at 0.8", _queue(0.8, service=_H2)),
    _steady("M/H2/1, squared cv 4, at 0.75", _queue(0.75, service=_H2.balanced(1, cv=2))),
    _steady("M/D/1 at 0.75", _queue(0.75, service=Constant(1))),
]

_OVERLOADS = [
    replace(_arrivals("Overload", 0.8, 1.1), cause="growing_backlog"),
    _switch("Overload, 3 servers to 2", "growing_backlog", _queue(2.2, servers=3), servers=2),
]

_UNFAMILIAR = [
    _arrivals("M/M/8", 5.6, 6.8, servers=8),
    _service("M/M/8", _queue(6, servers=8), 1.3),
    _arrivals("M/M/32", 16, 14, servers=32),
    _arrivals("Lognormal service, cv 2", 0.5, 0.7, service=Lognormal(1, 2)),
    _service("Erlang-4 service", _queue(0.7, service=Erlang(1, 4)), 0.8),
    _arrivals("Uniform service", 0.85, 0.65, service=Uniform(0.5, 1.5)),
    _arrivals("Batches of 4", 0.5, 0.75, batch=4),
    _switch("M/M/1 at 0.6 gets batches of 3", "changed_variability", _queue(0.6), batch=3),
    _arrivals("Nearly empty", 0.02, 0.06),
    _arrivals("Nearly empty", 0.05, 0.015),
    *_OVERLOADS,
    _steady("Lognormal service, cv 3, at 0.8", _queue(0.8, service=Lognormal(1, 3))),
    _steady("Overload at 1.1 from the start", _queue(1.1)),
]

_ON_OFF = MarkovModulated(0.4, 0.2, 0.9, low_share=0)
_RARE_BURSTS = replace(_ON_OFF, low_share=0.8)
_PERIODIC = PeriodicModulated(0.85, 150, phase=1.0)

_SLOTTED = [
    _slotted("On-off arrivals to rare bursts", _ON_OFF, _RARE_BURSTS),
    _slotted("Rare bursts to on-off arrivals", _RARE_BURSTS, _ON_OFF),
    _slotted("One harmonic of periodic arrivals turns", _PERIODIC, replace(_PERIODIC, phase=-1.4)),
    # The control, which a monitor of the arrivals does see.
    _slotted("On-off arrivals, mean 0.4 to 0.55", _ON_OFF, replace(_ON_OFF, mean=0.55)),
]

SUITES: dict[str, list[Scenario]] = {
    "quick": _SWITCHES,
    "delay": _sampled(_SWITCHES, 0.25, 1),
    "false-alarms": _sampled(_UNCHANGED, 0.25, 1, 16),
    "unfamiliar": _sampled(_UNFAMILIAR, 0.25, 1),
    "causes": _sampled([*_SWITCHES[:4], _SWITCHES[-1], _OVERLOADS[0]], 0.25, 1, 16),
    "hajek-he": _SLOTTED,
}
