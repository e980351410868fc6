"""How a labelled series is named, and how `--column` picks among names."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def series_name(labels: Mapping[str, str]) -> str:
    """The name of a series as Prometheus prints it: its `__name__`, then its labels in order.

    >>> series_name({"topic": "orders", "__name__": "lag", "group": "billing"})
    'lag{group="billing",topic="orders"}'
    """
    pairs = ",".join(
        f'{key}="{value.translate(_ESCAPES)}"'
        for key, value in sorted(labels.items())
        if key != "__name__" and value
    )
    name = labels.get("__name__", "")
    return f"{name}{{{pairs}}}" if pairs else name or "value"


def tags_in_order(name: str) -> str:
    """A Graphite series with its tags sorted, since their order means nothing.

    >>> tags_in_order("lag;topic=orders;group=billing")
    'lag;group=billing;topic=orders'
    """
    metric, *tags = name.split(";")
    return ";".join([metric, *sorted(tags)]) if all("=" in tag for tag in tags) else name


def quantity(name: str) -> str:
    """The name of a series without its labels."""
    return name.partition("{")[0]


def words(name: str) -> list[str]:
    """The lower-case words of a name, however they are joined.

    >>> words("queueLength (max)")
    ['queue', 'length', 'max']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that `wanted` means. The first of these readings to find any is taken.

    The name itself; a pattern with `*`; the name in another case or spacing; the name without
    its labels; the last part of a dotted name.
    """
    if wanted in names:
        return [wanted]
    if "*" in wanted:
        # Brackets and question marks are common in names, and must stand for themselves.
        pattern = re.sub(r"[?[]", r"[\g<0>]", wanted.casefold())
        return [name for name in names if fnmatchcase(name.casefold(), pattern)]
    bare = {name: quantity(name) for name in names}
    letters = "".join(words(wanted)) or wanted
    return (
        [name for name in names if "".join(words(name)) == letters]
        or [name for name in names if bare[name].casefold() == wanted.casefold()]
        or [name for name in names if bare[name].casefold().endswith(f".{wanted.casefold()}")]
    )


def listing(names: Sequence[str], most: int = 8, show: Callable[[str], str] | None = None) -> str:
    """The first few names, quoted, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(show or quoted, names[:most])) + more


def quoted(text: object, most: int = 100) -> str:
    """`text` in quotes, shortened, and with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= most else f"{text[:most]}...")


def counted(count: int, noun: str) -> str:
    """`1 row` or `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
