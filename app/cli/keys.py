"""`queuewatch keys`, and the flags with which a client presents them."""

from pathlib import Path

import click

from queuewatch.cli.shared_flags import FILE, flag_group
from queuewatch.detectors.errors import InputError
from queuewatch.printing import printable


@flag_group("keys")
@click.option("--key", type=FILE, help="This client's CURVE secret key.")
@click.option("--server-key", type=FILE, help="The daemon's CURVE public key.")
def client_key_options(key: Path | None, server_key: Path | None) -> object:
    """A `ClientKeys`, or None."""
    from queuewatch.stream.daemon.net.key_files import ClientKeys, read_public, read_secret

    if bool(key) != bool(server_key):
        raise click.UsageError("--key and --server-key go together.")
    return key and server_key and ClientKeys(read_secret(key), read_public(server_key))


@click.command("keys")
@click.argument("names", metavar="NAME...", nargs=-1, required=True, type=FILE)
def command(names: tuple[Path, ...]) -> None:
    """Make CURVE key pairs for a daemon and its clients.

    Each NAME, which may start with a folder, gives the public NAME.key and the private
    NAME.key_secret. No file is ever replaced.

    \b
        queuewatch keys daemon clients/app
        queuewatch run --key daemon.key_secret --allow clients
        queuewatch tail 9752 --key clients/app.key_secret --server-key daemon.key
    """
    from queuewatch.stream.daemon.net.key_files import create_pair, key_files

    for name in names:
        for path in key_files(name):
            if path.exists():
                raise InputError(f"{path} already exists: remove it, or choose another name")
    for name in dict.fromkeys(names):
        create_pair(name)
        public, secret = key_files(name)
        click.echo(printable(f"Wrote {public}, to hand out, and {secret}, to keep private."))
