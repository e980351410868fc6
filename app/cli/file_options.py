"""The flags of every command that reads recorded feeds."""

import functools
from collections.abc import Callable
from typing import Any

import click


def _roles(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for text in texts:
        role, _, column = (part.strip() for part in text.partition("="))
        if not column:
            raise click.BadParameter(f"write ROLE=COLUMN, such as completed=acks, not {text!r}")
        if roles.setdefault(role, column) != column:
            raise click.BadParameter(f"{role} is given twice")
    return roles


_NAME = {"metavar": "NAME"}
_FLAGS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "time_column": ("--time-column", "The column of times. Inferred if absent.", _NAME),
    "columns": (
        "--column",
        "A column of values, or a stream, to read; * matches any text. Repeats.",
        {**_NAME, "multiple": True},
    ),
    "stream_columns": (
        "--stream-column",
        "A column that says which stream a row belongs to. Repeats.",
        {**_NAME, "multiple": True},
    ),
    "flows": (
        "--flow",
        "A column that goes with the length. ROLE is arrived, completed or lost (running counts), "
        "arrival_rate or completion_rate (per second), consumers or age. Repeats.",
        {"metavar": "ROLE=COLUMN", "multiple": True, "callback": _roles},
    ),
    "all_columns": (
        "--all-columns",
        "Make a stream of every measurement, even one that seems to be no queue's length.",
        {"is_flag": True},
    ),
    "arrival_column": ("--arrival-column", "The arrival times of an event log.", _NAME),
    "departure_column": ("--departure-column", "The departure times of an event log.", _NAME),
    "date_order": (
        "--date-order",
        "Whether 01/02/03 starts with the day, the month or the year.",
        {"type": click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False)},
    ),
    "time_format": (
        "--time-format",
        "A strftime pattern, for dates that are not recognised.",
        {"metavar": "PATTERN"},
    ),
    "time_unit": (
        "--time-unit",
        "The unit of times that are plain numbers.",
        {
            "type": click.Choice(
                ["ns", "us", "ms", "s", "m", "h", "d", "excel"], case_sensitive=False
            )
        },
    ),
    "decimal": (
        "--decimal",
        "The decimal mark, where 1,234 could mean either.",
        {"type": click.Choice(["point", "comma"], case_sensitive=False)},
    ),
    "separator": ("--separator", "The character between cells, or tab.", {"metavar": "CHAR"}),
    "encoding": ("--encoding", "The text encoding, such as cp1251.", _NAME),
    "sheet": ("--sheet", "The sheet of a workbook. [default: the fullest]", _NAME),
    "skip_bad_rows": (
        "--skip-bad-rows",
        "Count the rows that cannot be read, instead of stopping.",
        {"is_flag": True},
    ),
    "max_megabytes": (
        "--max-megabytes",
        "The largest file to read, after decompression. [default: 2000]",
        {"type": float, "metavar": "N"},
    ),
}


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add a flag for each field of `ReadOptions`. The command gets them as `reading`.

    Put it above `detection_options`, whose `--timezone` it then shares. The command's
    `--interval`, if it has one, also spaces the rows of a file that has no times.
    """
    has_zone = any(flag.name == "timezone" for flag in getattr(command, "__click_params__", ()))

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        from queuewatch.stream.files import ReadOptions

        shared = click.get_current_context().params
        given = {name: flags.pop(f"read_{name}") for name in _FLAGS}
        given |= {name: shared.get(name) for name in ("timezone", "interval")}
        if not has_zone:
            del flags["timezone"]
        command(reading=ReadOptions(**{k: v for k, v in given.items() if v is not None}), **flags)

    if not has_zone:
        click.option("--timezone", help="Zone of dates without one. [default: UTC]")(gathered)
    for name, (flag, text, details) in reversed(_FLAGS.items()):
        click.option(flag, f"read_{name}", help=text, **details)(gathered)
    return gathered
