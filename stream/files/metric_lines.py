"""Lines of name, value and time: Prometheus and OpenMetrics text, and Graphite."""

import re

import polars as pl

from queuewatch.stream.files.names import quoted, series_name, tags_in_order
from queuewatch.stream.files.series import lined_table, matched_lines, renamed
from queuewatch.stream.files.source import Source
from queuewatch.stream.files.spellings import kind_of
from queuewatch.stream.files.table import Table
from queuewatch.stream.files.times import FIRST_UNIX_TIME

_LABELS = r'\{(?:[^"}]|"(?:[^"\\]|\\.)*")*\}'
_GRAPHITE = r'[^\s,;|"{]+(?:;[^\s;=]+=[^\s;]+)*'
_LINE = (
    rf"^(?P<series>[^\s{{]* ?{_LABELS}|{_GRAPHITE})\s+(?P<value>\S+)"
    r"(?:\s+(?P<time>[^\s#]+))?(?:\s+#.*)?$"  # What follows a hash is an exemplar.
)


def is_metric_line(line: str) -> bool:
    """Whether `line` is a sample, and not the row of a table that is separated by white space."""
    match = re.match(_LINE, line)
    if not match or "\t" in line or kind_of(match["series"]) != "text":
        return False
    try:
        value, time = float(match["value"]), float(match["time"] or "nan")
    except ValueError:
        return False
    if match["time"] is None:
        return bool(re.match(r"[A-Za-z_:][\w:.]* ?(\{|$)|\{", match["series"]))
    return not 0 <= time < FIRST_UNIX_TIME <= value


def read_metric_lines(data: bytes, source: Source) -> Table:
    """The samples in UTF-8 `data`."""
    frame = matched_lines(data, _LINE, "a name, a value and a time", source)
    spellings: dict[str, str] = {}  # The first of each Graphite series, which names it.

    def name(spelling: str) -> str:
        if "{" not in spelling:
            return spellings.setdefault(tags_in_order(spelling), spelling)
        try:
            return series_name(_labels(spelling))
        except (ValueError, IndexError):
            line = frame["line"][frame["series"].index_of(spelling) or 0]
            cause = f"the labels of {quoted(spelling)} cannot be read"
            raise source.error(cause, f"line {line}") from None

    return lined_table(
        frame.with_columns(
            series=renamed(frame["series"], name, source),
            time=pl.col("time").replace(["-1", "N"], None),  # Graphite's words for "now".
        )
    )


def _labels(spelling: str) -> dict[str, str]:
    if not spelling.endswith("}") or "{" not in spelling:
        return {"__name__": spelling}
    from prometheus_client.parser import text_string_to_metric_families

    [[sample]] = (family.samples for family in text_string_to_metric_families(f"{spelling} 0"))
    return {**sample.labels, "__name__": sample.name}
