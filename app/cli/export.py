"""`queuewatch export`: the samples that a daemon has kept, as a file."""

import math
import shutil
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlencode

import click

from queuewatch.cli.daemon_api import DaemonApi, daemon_options
from queuewatch.detectors.errors import InputError
from queuewatch.printing import format_time, note
from queuewatch.stream.durations import parse_duration


def _moment(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    with suppress(ValueError, OverflowError):
        date = datetime.fromisoformat(text)
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    with suppress(InputError):
        return time.time() - parse_duration(text)
    raise InputError(f"{text!r} is not a time: write 2026-03-01T09:00, Unix seconds, or 7d for ago")


_FAR = sys.float_info.max
_time_option = partial(click.option, type=_moment, metavar="TIME")


@click.command("export")
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="CSV, or Parquet if it ends in .parquet. - is standard output.",
)
@click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder of a daemon that is running or stopped. Without it, ask one over HTTP.",
)
@click.option("--match", multiple=True, metavar="PATTERN", help="Only these streams. Repeats.")
@_time_option("--since", default=str(-_FAR), help="A date in UTC, Unix seconds, or 7d.")
@_time_option("--until", default=str(_FAR), help="The last time to include.")
@daemon_options
def command(
    output: Path,
    state: Path | None,
    match: tuple[str, ...],
    since: float,
    until: float,
    daemon: DaemonApi,
) -> None:
    """Write the samples that a daemon has kept, for `replay` or a spreadsheet."""
    from queuewatch.recorded.export import as_csv, to_parquet
    from queuewatch.stream.daemon.archive import Archive

    piped, kind = str(output) == "-", output.suffix.lower()
    if state and daemon.address:
        raise InputError("give --state or --http, and not both")
    if since > until:
        raise InputError("--since is later than --until")
    if not output.parent.is_dir():
        raise InputError(f"--output {output}: there is no folder {output.parent}")
    if not piped and output.exists() and kind not in (".csv", ".parquet"):
        raise InputError(f"--output {output} exists: name a file ending in .csv or .parquet")
    # The file appears whole or not at all.
    with TemporaryDirectory(dir=None if piped else output.parent) as folder:
        draft = Path(folder, "samples.csv")
        with draft.open("w+b") as file:
            if state:
                with Archive.reading(state) as archive:
                    file.writelines(as_csv(archive, match, since, until))
                    _, whole_since = archive.reach()
            else:
                wish = {"since": since, "until": until, "match": match}
                asked = urlencode(wish, doseq=True, errors="replace")
                headers = daemon.download(f"api/export?{asked}", file)
                if "x-whole-since" not in headers:
                    raise daemon.stranger()
                whole_since = float(headers["x-whole-since"])
            file.seek(0)
            if not (file.readline() and file.readline()):
                raise InputError("no sample is kept of such streams and times")
            if piped:
                file.seek(0)
                shutil.copyfileobj(file, sys.stdout.buffer)
        if kind == ".parquet":
            to_parquet(draft, draft := draft.with_suffix(kind))
        if not piped:
            draft.replace(output)
            note(f"Wrote the samples to {output}")
    if whole_since > since:
        note(f"Up to {format_time(whole_since)} UTC, some are thinned to their extremes.")
