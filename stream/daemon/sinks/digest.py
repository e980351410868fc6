"""Events as text for people: one line for one event, and one digest for many."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, zip_longest

from queuewatch.stream.daemon.incidents.ledger import BEGINS, ENDS, rank_of
from queuewatch.stream.daemon.sinks.links import Links
from queuewatch.stream.events import Event
from queuewatch.stream.fleet.names import family_of

# Streams named for each type of event, and the characters shown of a name.
_WORST_FEW = 3
_LONGEST_NAME = 200
# The order of a digest, with what asks for action first.
_ORDER = (*BEGINS, "recurring", "settled", "recovered", "resumed")
# A zero-width space after these keeps them from starting a mention or a link.
_DEFUSED = str.maketrans({"@": "@\u200b", "]": "]\u200b"})
# These are invisible too, but Persian, Indian scripts and emoji are spelt with them.
_JOINERS = "\u200c\u200d"


def plain(text: str) -> str:
    r"""One harmless line. A name comes from its sender, and must not summon, hide or reorder.

    >>> plain("a\nb\x1b\u202e")
    'a b\\x1b\\u202e'
    """
    return "".join(
        c if c.isprintable() or c in _JOINERS else c.encode("unicode_escape").decode()
        for c in " ".join(text.split())
    ).translate(_DEFUSED)


def times_usual(length: float | None, usual: float | None) -> float:
    """How bad a backlog is, among those of one severity. An empty queue counts as one job."""
    return (length or 0) / max(usual or 0, 1)


def cut(text: str, room: int) -> str:
    return text if len(text) <= room else text[: room - 1] + "…"


def digest(events: Sequence[Event], links: Links, room: int = sys.maxsize) -> list[str]:
    """Lines that give, for each type of event, the number of streams and the worst few.

    To fit in `room` characters, it names fewer streams, and only then is it cut short.
    """
    latest: dict[str, dict[str, Event]] = {kind: {} for kind in _ORDER}
    over: set[str] = set()
    for event in events:
        for kind, found in latest.items():
            if event.stream in found and set(ENDS.get(kind, ())) & set(ENDS.get(event.type, ())):
                # A beginning is still told once it is over. An end that did not last is not.
                over.add(found[event.stream].id if kind in BEGINS else found.pop(event.stream).id)
        latest[event.type][event.stream] = event
    sections = [_leaders_first(list(found.values()), over) for found in latest.values() if found]
    for few in range(_WORST_FEW, 0, -1):
        text = "\n".join(text for one in sections for text in _section(one, few, over, links))
        if len(text) <= room:
            break
    return cut(text, room).split("\n")


def _leaders_first(events: list[Event], over: set[str]) -> list[Event]:
    """Each fault's culprit, or else its worst stream, comes before the second of any fault."""

    def badness(event: Event) -> tuple[bool, int, float]:
        length = event.after if event.length is None else event.length
        return event.id not in over, rank_of(event), times_usual(length, event.before)

    faults: dict[str, list[Event]] = defaultdict(list)
    for event in sorted(events, key=badness, reverse=True):
        faults[family_of(event.because or event.stream)].append(event)
    ranked = (sorted(fault, key=lambda one: one.because is not None) for fault in faults.values())
    return list(filter(None, chain.from_iterable(zip_longest(*ranked))))


def _section(events: list[Event], few: int, over: set[str], links: Links) -> list[str]:
    def entry(event: Event) -> str:
        name = cut(event.stream, _LONGEST_NAME + 1)
        notes = [event.severity if event.type == "alarm" else None, event.id in over and "now over"]
        aside = f" ({', '.join(note for note in notes if note)})" if any(notes) else ""
        return f"{plain(f'{name}{aside}: {event.summary}')} {links.stream(event.stream)}".rstrip()

    kind = events[0].type
    if len(events) == 1:
        return [f"{kind.capitalize()} on {entry(events[0])}"]
    critical = sum(event.severity == "critical" for event in events) if kind == "alarm" else 0
    head = f"{kind.capitalize()} on {len(events):,} streams"
    head += f", {critical:,} critical" if critical else ""
    culprit = events[0].because or events[0].stream
    if victims := sum(event.because == culprit for event in events):
        head += plain(f", {victims:,} because of {cut(culprit, _LONGEST_NAME + 1)}")
    lines = [head, *(f"- {entry(event)}" for event in events[:few])]
    if len(events) > few:
        lines.append(f"- and {len(events) - few:,} more. {links.page()}".rstrip())
    return lines
