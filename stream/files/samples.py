"""From times and values in the file's order to feeds: sorted, and without repeats."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import polars as pl

from queuewatch.detectors.arrays import Floats, Integers
from queuewatch.stream.files.names import counted, listing, matching, quoted, words
from queuewatch.stream.files.recording import Feed
from queuewatch.stream.files.roles import Roles, flow_names, with_flows
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.table import as_text
from queuewatch.stream.files.times import FIRST_UNIX_TIME, Times, unfold

# A time is a slip if it is one of a few, and further from the rest than this many times their
# whole span. A wrong year in a month of data is twelve spans away.
_STRAY_SPANS = 10
_STRAY_SHARE = 0.001
_STRAY_FEWEST = 3
# With fewer samples than this for each suspect, the rest have no span to speak of.
_STRAY_COMPANY = 10
# The year 10000, in either direction. No calendar shows a later time, and no grid reaches it.
_LAST_TIME = 2.5e11
# Names are only typed, and so mistyped, where there are few of them.
_NAMES_COMPARED = 100
_DOUBTFUL = {
    "repeat": "whose time comes again with another value (first: {}). If the rows are of several "
    "streams, give --stream-column; if the clocks went back, give --timezone; if a spreadsheet "
    "rounded the times, use the original export",
    "stray": "with a time far from all the others (first: {})",
}


@dataclass
class Collector:
    """Gathers the feeds of one file, and counts what had to be done to them."""

    source: Source
    feeds: list[Feed] = field(default_factory=list)
    _counts: Counter[str] = field(default_factory=Counter)
    _examples: dict[str, str] = field(default_factory=dict)
    _empty: list[str] = field(default_factory=list)

    def add(self, name: str, times: Floats, values: Floats, fold: Floats | None = None) -> None:
        """Take one stream's rows. Rows with a NaN time have been accounted for already."""
        if np.isnan(times).any() or fold is not None:
            timed = ~np.isnan(times)
            times, values = times[timed], values[timed]
            fold = None if fold is None else fold[timed]
        rising = bool((times[1:] > times[:-1]).all())
        if not rising and (times[1:] < times[:-1]).sum() > (times[1:] > times[:-1]).sum():
            self._counts["reversed"] += 1
            times, values = times[::-1], values[::-1]
            fold = None if fold is None else fold[::-1]
        if fold is not None:
            times, rising = unfold(times, fold), False
        # An empty cell is no sample: in a joined export, it only marks another stream's time.
        if (missing := np.isnan(values)).any():
            times, values = times[~missing], values[~missing]
            self._counts["missing"] += int(missing.sum()) if len(times) else 0
        if not rising:
            times, values = self._in_order(times, values)
        kept = self.without_strays(times)
        if len(times[kept]):
            times, values = np.ascontiguousarray(times[kept]), np.ascontiguousarray(values[kept])
            self.feeds.append(Feed(name, times, values))
        else:
            self._empty.append(name)

    def without_strays(self, times: Floats) -> slice:
        """The part of sorted `times` that leaves out absurd ones at either end."""
        start, stop = np.searchsorted(times, (-_LAST_TIME, _LAST_TIME))
        count = stop - start
        few = min(max(_STRAY_FEWEST, int(count * _STRAY_SHARE)), count // _STRAY_COMPANY)
        low, high = (times[start + few], times[stop - few - 1]) if few else (0, 0)
        if high > low:
            reach = _STRAY_SPANS * (high - low)
            start = max(start, np.searchsorted(times, low - reach))
            stop = min(stop, np.searchsorted(times, high + reach, side="right"))
        if stop - start < len(times):
            self._count("stray", len(times) - stop + start, times[0 if start else -1])
        return slice(start, stop)

    def finish(self) -> list[Feed]:
        """The feeds, once the counts have been noted."""
        counts, note, left_out = self._counts, self.source.note, self.source.left_out
        if counts["reversed"]:
            note("the rows run from newest to oldest, and were turned round")
        if counts["unordered"]:
            note(f"sorted {counted(counts['unordered'], 'row')} that came out of order")
        left_out(counts["missing"], "empty or missing value")
        left_out(counts["duplicate"], "duplicate sample")
        for what, why in _DOUBTFUL.items():
            left_out(counts[what], "sample", why.format(self._examples.get(what)))
        if not self.feeds:
            causes = "".join(
                f"; {n.removeprefix(f'{self.source.name}: ')}" for n in self.source.notes
            )
            raise self.source.error(f"no row has both a time and a value{causes}")
        plain = {f.name: " ".join(words(f.name)) for f in self.feeds[:_NAMES_COMPARED]}
        if alike := [name for name in plain if [*plain.values()].count(plain[name]) > 1]:
            note(f"names that differ only in case or punctuation are kept apart: {listing(alike)}")
        if self._empty:
            note(f"left out for having no values: {listing(self._empty)}")
        return self.feeds

    def _in_order(self, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        if unordered := int((times[1:] < times[:-1]).sum()):
            self._counts["unordered"] += unordered
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
        repeated = times[:-1] == times[1:]
        if not repeated.any():
            return times, values
        differs = repeated & (values[:-1] != values[1:])
        self._counts["duplicate"] += int(repeated.sum() - differs.sum())
        if differs.any():
            self._count("repeat", differs.sum(), times[differs.argmax()])
        last = np.append(~repeated, True)  # The length of a queue is what it was last set to.
        return times[last], values[last]

    def _count(self, what: str, count: int | np.integer, time: float) -> None:
        self._counts[what] += int(count)
        shown = f"{time:.12g}"
        if FIRST_UNIX_TIME <= time < _LAST_TIME:
            shown = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
        self._examples.setdefault(what, shown)


def collect(
    series: Mapping[str, tuple[Floats, Integers | slice]],
    kept: Collection[str],
    roles: Roles,
    times: Times,
    source: Source,
    same_rows: bool = False,
) -> list[Feed]:
    """The `kept` series as feeds, with their flows. Each is a column of values and its rows."""
    # Flows share their rows with the lengths, so what is done to them needs no second note.
    lengths, flows, is_flow = Collector(source), Collector(source), flow_names(roles)
    for name, (values, rows) in series.items():
        for collector in [lengths] * (name in kept) + [flows] * (name in is_flow):
            fold = None if times.fold is None else times.fold[rows]
            collector.add(name, times.seconds[rows], values[rows], fold)
    by_name = {flow.name: flow for flow in flows.feeds}
    return with_flows(lengths.finish(), roles, by_name, same_rows, source)


def groups(keys: list[pl.Series], source: Source) -> list[tuple[tuple[str, ...], Integers | slice]]:
    """Each combination of `keys`, in order of first appearance, and the rows that have it."""
    if not keys:
        return [((), slice(None))]
    labels = pl.DataFrame({str(at): as_text(key) for at, key in enumerate(keys)})
    grouped = (
        labels.select(pl.all().str.normalize("NFC").fill_null(""))
        .with_row_index("rows")
        .group_by(labels.columns, maintain_order=True)
        .agg("rows")
    )
    source.require_streams(len(grouped))
    ends = np.cumsum(grouped["rows"].list.len().to_numpy())
    rows = np.split(grouped["rows"].explode().to_numpy(), ends[:-1])
    return list(zip(grouped.drop("rows").iter_rows(), rows, strict=False))


def chosen(wanted: Sequence[str], names: Sequence[str], source: Source) -> set[str]:
    """The streams that `--column` asks for, or all of them."""
    if not wanted:
        return set(names)
    found: set[str] = set()
    for pattern in wanted:
        if not (matches := matching(pattern, names)):
            raise source.error(
                f"--column {quoted(pattern)} matches no column or stream: "
                f"there are {listing(names, 20)}"
            )
        found.update(matches)
    return found
