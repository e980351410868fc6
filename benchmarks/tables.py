"""Generated tables in the docs, so that no figure there is typed by hand.

A page marks the place of a table with two comment lines, and `rewrite` replaces what is between:

    <!-- table: delay -->
    <!-- end -->

Where a table would be long, its benchmark prints it and gives the page a summary, which always
includes the worst case.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""

    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def paragraph(*sentences: str) -> str:
    """Sentences, wrapped as the pages are."""
    return textwrap.fill(" ".join(sentences), 100, break_on_hyphens=False)


def extent(values: Iterable[float], spell: Callable[[float], str]) -> str:
    """The lowest and the highest value, or one figure if they read the same."""
    ordered = sorted(values)
    lowest, highest = spell(ordered[0]), spell(ordered[-1])
    return lowest if lowest == highest else f"{lowest} to {highest}"


def show(tables: Mapping[str, str], page: str, *, write: bool) -> None:
    """Print each table under its name, and with `write` put it into that page of the docs."""
    for name, table in tables.items():
        print(f"{name}\n\n{table}\n", flush=True)
    if write:
        rewrite(DOCS / page, tables)


def rewrite(page: Path, tables: Mapping[str, str]) -> None:
    """Put each text between the marks of its name. If a mark is missing, nothing is written."""
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        place = re.search(rf"<!-- table: {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if place is None:
            raise LookupError(f"{page} has no place marked <!-- table: {name} -->")
        text = f"{text[: place.start(1)]}\n{table.strip()}\n\n{text[place.end(1) :]}"
    page.write_text(text, encoding="utf-8")
