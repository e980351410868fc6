"""`queuewatch keys`, and the flags with which a client presents them."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from queuewatch.detectors.errors import InputError

_FILE = click.Path(dir_okay=False, path_type=Path)


def client_key_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--key` and `--server-key`. The command gets `keys`: a `ClientKeys`, or None."""

    @click.option("--key", type=_FILE, help="This client's CURVE secret key.")
    @click.option("--server-key", type=_FILE, help="The daemon's CURVE public key.")
    @functools.wraps(command)
    def gathered(key: Path | None, server_key: Path | None, **flags: Any) -> None:
        if not (key or server_key):
            return command(keys=None, **flags)
        if not (key and server_key):
            raise click.UsageError("--key and --server-key go together.")
        from queuewatch.stream.daemon.net.key_files import ClientKeys, read_public, read_secret

        return command(keys=ClientKeys(read_secret(key), read_public(server_key)), **flags)

    return gathered


@click.command("keys")
@click.argument("names", metavar="NAME...", nargs=-1, required=True, type=_FILE)
def command(names: tuple[Path, ...]) -> None:
    """Make CURVE key pairs for a daemon and its clients.

    Each NAME, which may start with a folder, gives the public NAME.key and the private
    NAME.key_secret. No file is ever replaced.

    \b
        queuewatch keys daemon clients/app
        queuewatch run --key daemon.key_secret --allow clients
        queuewatch tail 9752 --key clients/app.key_secret --server-key daemon.key
    """
    from queuewatch.printing import printable
    from queuewatch.stream.daemon.net.key_files import create_pair, key_files

    for name in names:
        for path in key_files(name):
            if path.exists():
                raise InputError(f"{path} already exists: remove it, or choose another name")
    for name in dict.fromkeys(names):
        create_pair(name)
        public, secret = key_files(name)
        click.echo(printable(f"Wrote {public}, to hand out, and {secret}, to keep private."))
