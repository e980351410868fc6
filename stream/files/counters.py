"""Leave out running counts, which only ever grow and so look like a backlog without end.

The figures alone cannot tell the two apart. A feed is left out only if its name agrees.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from queuewatch.detectors.arrays import Floats
from queuewatch.stream.files import vocabulary as known
from queuewatch.stream.files.names import listing, words
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.vocabulary import consists_of, mentions

# Fewer samples than this rise by chance.
_FEWEST_SAMPLES = 10
# A busy counter may be reset, but at no more than this share of its rises.
_MOST_RESETS = 0.01


def without_counters(
    feeds: list[Feed], measure: Callable[[str], str], source: Source
) -> list[Feed]:
    """The feeds that may be queues. `measure` gives the column or metric of a feed's name."""
    alike: dict[str, list[Floats]] = defaultdict(list)
    for feed in feeds:
        alike[measure(feed.name)].append(feed.values)
    growing = [name for name, series in alike.items() if _only_grow(series)]
    doubtful = [name for name in growing if not mentions(name, known.BACKLOG)]
    beside_length = any(mentions(name, known.BACKLOG) for name in alike)
    counters = [name for name in doubtful if _sounds_like_counter(name, beside_length)]
    if len(counters) == len(alike):
        raise source.error(
            f"there are only running counts, and no queue's length: {listing(counters)}. "
            "--column watches one all the same"
        )
    if counters:
        source.note(
            f"not watched, as running counts and no queue's length: {listing(counters, 50)}; "
            "--column watches one, and --flow arrived=NAME or completed=NAME makes use of it"
        )
    left_out = set(counters)
    if doubtful := [name for name in doubtful if name not in left_out]:
        source.note(
            f"watched as backlogs, although they only grow, as a running count does: "
            f"{listing(doubtful)}; --column chooses others"
        )
    return [feed for feed in feeds if measure(feed.name) not in left_out]


def _sounds_like_counter(name: str, beside_length: bool) -> bool:
    # Prometheus ends a counter's name in `total`, but `messages_total` may well be a length.
    by_custom = words(name)[-1:] == ["total"] and not consists_of(name, known.LENGTH | known.TOTAL)
    weakly = beside_length and mentions(name, known.SUM)
    return mentions(name, known.COUNTER) or by_custom or weakly


def _only_grow(series: list[Floats]) -> bool:
    grown = False
    for values in series:
        rises = np.count_nonzero(values[1:] > values[:-1])
        falls = np.count_nonzero(values[1:] < values[:-1])
        if falls > (_MOST_RESETS * rises if 2 * rises > len(values) else 0):
            return False
        grown |= bool(rises) and len(values) >= _FEWEST_SAMPLES
    return grown
