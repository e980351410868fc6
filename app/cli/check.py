"""`queuewatch check`."""

from pathlib import Path

import click

from queuewatch.cli.shared_flags import json_option

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("check")
@click.argument("file", type=_FILE, required=False)
@click.option("--config", type=_FILE, help="The same as FILE, spelt as for `run`.")
@json_option
def command(file: Path | None, config: Path | None, as_json: bool) -> None:
    """Check a configuration file, with the secrets and keys that it names.

    It is read exactly as `run` reads it, but no socket is opened and no server is asked.
    """
    import msgspec

    from queuewatch.config import Flags, load_plan
    from queuewatch.printing import printable
    from queuewatch.stream.daemon.net.addresses import format_address

    if (file is None) == (config is None):
        raise click.UsageError("Name one configuration file.")
    plan = load_plan(file or config, Flags())
    summary = {
        "sources": [*plan.listen, *plan.subscribe, *(pull.name for pull in plan.pulls)],
        "sinks": [*plan.publish, *(receiver.name for receiver in plan.receivers)],
        "rules": [pattern for pattern, _ in plan.rules.patterns],
        "http": [format_address(*plan.http)] if plan.http else [],
        "state": [str(plan.state)] if plan.state else [],
        "security": [name for name, on in (("curve", plan.curve), ("token", plan.token)) if on],
    }
    if as_json:
        click.echo(msgspec.json.encode(summary))
        return
    click.echo(printable(f"{file or config} is valid."))
    for title, items in summary.items():
        click.echo(printable(f"  {title + ':':<10}{', '.join(items) or 'none'}"))
