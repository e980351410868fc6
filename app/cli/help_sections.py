"""`--help` with the flags under headings, the everyday ones first."""

import click

_EVERYDAY = "Options"
# In the order in which they are shown. A flag that is named nowhere is an everyday one.
SECTIONS = {
    "When to alarm": """
        --max-length --max-wait --false-alarm-every --recurring --min-level --min-change --quiet
        --seasons --learn""",
    "Samples and events over ZeroMQ": "--listen --subscribe --publish --bind --wait",
    "Security": "--token-file --key --server-key --allow",
    "The log": "--log-format --log-level",
    "If a file is misread": """
        --time-column --stream-column --all-columns --arrival-column --departure-column --sheet
        --date-order --time-format --time-unit --decimal --separator --encoding --skip-bad-rows
        --max-megabytes --per-file""",
    "Gaps, late samples and dead feeds": """
        --negative --absent --lateness --max-gap --stale-after --stuck-after""",
    "Rarely needed": "--traffic-band --slow-band --relearn",
}
_SECTION_OF = {flag: title for title, flags in SECTIONS.items() for flag in flags.split()}


class Sectioned(click.Command):
    """A command with too many flags for one list."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {title: [] for title in (_EVERYDAY, *SECTIONS)}
        for flag in self.get_params(ctx):
            if isinstance(flag, click.Option) and (row := flag.get_help_record(ctx)):
                rows[_SECTION_OF.get(flag.opts[0], _EVERYDAY)].append(row)
        for title in filter(rows.get, rows):
            with formatter.section(title):
                formatter.write_dl(rows[title], col_max=24)
