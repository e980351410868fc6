"""`queuewatch compile`."""

import os
import subprocess
import sys

import click

from queuewatch.detectors.compiler.ahead import ahead_folder, writing_environment
from queuewatch.detectors.errors import InputError
from queuewatch.printing import printable


@click.command("compile")
def command() -> None:
    """Compile the kernels ahead, so that no first run has to.

    Run it once after installing, such as in the build of an image. The result serves every user,
    a read-only install, and any machine of the same architecture. It is kept in the package, or
    in the folder that QUEUEWATCH_KERNELS names.
    """
    folder = ahead_folder()
    if not folder.exists():
        folder.mkdir(parents=True)
        folder.chmod(0o755)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is read-only: set QUEUEWATCH_KERNELS to another folder")
    for path in folder.glob("queuewatch.*.nb[ci]"):  # Those of an earlier version.
        path.unlink()
    rehearsal = [sys.executable, "-m", "queuewatch.process.rehearsal"]
    # Other users must be able to read the files, whatever this one's umask.
    if subprocess.run(rehearsal, env=writing_environment(), umask=0o022).returncode:
        raise click.ClickException("the kernels could not be compiled")
    click.echo(printable(f"Compiled the kernels into {folder}."))
