"""Bring `900`, `1.2 K` and `3 Mil`, or `800 ms` and `1.5 s`, to one scale."""

from collections import Counter
from collections.abc import Mapping

# Grafana's short format counts in K, Mil, Bil and Tri.
_MULTIPLES = {
    **dict.fromkeys(("k", "K", "thousand"), 1e3),
    **dict.fromkeys(("M", "Mil", "mil", "Mio", "million"), 1e6),
    **dict.fromkeys(("G", "B", "Bil", "bil", "bn", "billion"), 1e9),
    **dict.fromkeys(("T", "Tri"), 1e12),
    **dict.fromkeys(("P", "Quadr"), 1e15),
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", start=1)},
}
SECONDS = {
    "ns": 1e-9,
    **dict.fromkeys(("us", "μs"), 1e-6),
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("m", "min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3_600.0),
    **dict.fromkeys(("d", "day"), 86_400.0),
    "week": 604_800.0,
}


def common_scale(suffixes: Mapping[str, int]) -> tuple[str, dict[str, float]]:
    """The unit that suits most cells, given how many have each suffix, and each one's factor.

    A suffix that does not suit the unit gets no factor. Where all cells have the same unit,
    they stay in it.

    >>> common_scale({"msgs": 5, "K msgs": 2, "oops": 1})
    ('msg', {'msgs': 1.0, 'K msgs': 1000.0})
    """
    readings = {suffix: _readings(suffix) for suffix in suffixes}
    votes: Counter[str] = Counter()
    for suffix, units in readings.items():
        votes.update(dict.fromkeys(units, suffixes[suffix]))
    # On a tie the reading with the fewest conversions wins: it comes first.
    unit = max(votes, key=votes.__getitem__, default="")
    return unit, {suffix: units[unit] for suffix, units in readings.items() if unit in units}


def _readings(suffix: str) -> dict[str, float]:
    """Each unit that `suffix` could be a multiple of."""
    word = _singular(suffix)
    if suffix in _MULTIPLES:
        return {"B": 1.0, "": 1e9} if suffix == "B" else {"": _MULTIPLES[suffix]}
    spaced, _, rest = suffix.partition(" ")
    if spaced in _MULTIPLES:
        return {_singular(rest): _MULTIPLES[spaced]}
    readings = {word: 1.0}
    if word in SECONDS:
        readings["s"] = SECONDS[word]
    for length in (2, 1):
        if suffix[:length] in _MULTIPLES and suffix[:length] != "B":
            # Bytes are always converted, so that KiB in one file and MiB in the next agree.
            scaled = {_singular(suffix[length:]): _MULTIPLES[suffix[:length]]}
            return scaled if "B" in scaled else readings | scaled
    return readings


def _singular(unit: str) -> str:
    unit = unit.strip()
    return unit[:-1] if len(unit) > 3 and unit[-1] == "s" and unit[-2].isalpha() else unit
