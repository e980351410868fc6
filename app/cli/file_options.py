"""The flags of every command that reads recorded feeds."""

from functools import partial
from typing import Any

import click

from queuewatch.cli.shared_flags import flag_group

_name_option = partial(click.option, metavar="NAME")
_choice = partial(click.Choice, case_sensitive=False)


def _roles(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for text in texts:
        role, _, column = (part.strip() for part in text.partition("="))
        if not column:
            raise click.BadParameter(f"write ROLE=COLUMN, such as completed=acks, not {text!r}")
        if roles.setdefault(role, column) != column:
            raise click.BadParameter(f"{role} is given twice")
    return roles


@flag_group("reading")
@_name_option("--time-column", help="The column of times. Inferred if absent.")
@_name_option(
    "--column",
    "columns",
    multiple=True,
    help="A column of values, or a stream, to read; * matches any text. Repeats.",
)
@_name_option(
    "--stream-column",
    "stream_columns",
    multiple=True,
    help="A column that says which stream a row belongs to. Repeats.",
)
@click.option(
    "--flow",
    "flows",
    metavar="ROLE=COLUMN",
    multiple=True,
    callback=_roles,
    help="A column that goes with the length. ROLE is arrived, completed or lost (running counts), "
    "arrival_rate or completion_rate (per second), consumers or age. Repeats.",
)
@click.option(
    "--all-columns",
    is_flag=True,
    help="Make a stream of every measurement, even one that seems to be no queue's length.",
)
@_name_option("--arrival-column", help="The arrival times of an event log.")
@_name_option("--departure-column", help="The departure times of an event log.")
@click.option(
    "--date-order",
    type=_choice(["dmy", "mdy", "ymd"]),
    help="Whether 01/02/03 starts with the day, the month or the year.",
)
@click.option(
    "--time-format",
    metavar="PATTERN",
    help="A strftime pattern, for dates that are not recognised.",
)
@click.option(
    "--time-unit",
    type=_choice(["ns", "us", "ms", "s", "m", "h", "d", "excel"]),
    help="The unit of times that are plain numbers.",
)
@click.option(
    "--decimal",
    type=_choice(["point", "comma"]),
    help="The decimal mark, where 1,234 could mean either.",
)
@click.option("--separator", metavar="CHAR", help="The character between cells, or tab.")
@_name_option("--encoding", help="The text encoding, such as cp1251.")
@_name_option("--sheet", help="The sheet of a workbook. [default: the fullest]")
@click.option(
    "--skip-bad-rows", is_flag=True, help="Count the rows that cannot be read, instead of stopping."
)
@click.option(
    "--max-megabytes",
    type=float,
    metavar="N",
    help="The largest file to read, after decompression. [default: 2000]",
)
def file_options(**given: Any) -> object:
    """A `ReadOptions`, which also takes the command's own `--timezone` and `--interval`."""
    from queuewatch.stream.files import ReadOptions

    shared = click.get_current_context().params
    given |= {name: shared.get(name) for name in ("timezone", "interval")}
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


@flag_group("reading")
@file_options
@click.option("--timezone", help="Zone of dates without one. [default: UTC]")
def zoned_file_options(reading: object, timezone: str | None) -> object:
    """For a command without `detection_options`, which have a `--timezone` of their own."""
    return reading
