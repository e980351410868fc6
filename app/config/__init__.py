"""The configuration: a TOML file, with the command line laid over it."""

from queuewatch.config.file import *  # noqa: F403 - all that release 0.2 had under this name.
