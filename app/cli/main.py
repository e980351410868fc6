"""The `queuewatch` command: finds the subcommand, and turns bad input into exit status 2."""

from importlib import import_module
from typing import Any

import click

from queuewatch.detectors.errors import InputError

# Each is a module beside this one that defines `command`, under its own name or in `_MODULES`.
COMMANDS = (
    "demo",
    "replay",
    "review",
    "backtest",
    "run",
    "status",
    "answer",
    "silence",
    "send",
    "tail",
    "export",
    "check",
    "keys",
    "compile",
    "simulate",
    "evaluate",
    "compare",
    "spectrum",
    "screen",
)
_MODULES = {"run": "run_daemon", "compile": "compile_ahead"}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = _MODULES.get(cmd_name, cmd_name)
        command: click.Command = import_module(f"queuewatch.cli.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Wrap each summary, which click would cut short."""
        commands = {name: self.get_command(ctx, name) for name in COMMANDS}
        with formatter.section("Commands"):
            formatter.write_dl([(n, c.get_short_help_str(160)) for n, c in commands.items() if c])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly when the reader of standard output has gone.
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise _BadInput(f"{where}{error.strerror or error}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="queuewatch")
def main() -> None:
    """Watch the length of queues and say, early and rarely wrongly, that one has changed."""
