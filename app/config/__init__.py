"""The configuration: a TOML file, with the command line laid over it."""

from queuewatch.config.file import (
    DEFAULT_HTTP,
    DEFAULT_LISTEN,
    DEFAULT_PUBLISH,
    PASSWORD_VARIABLE,
    TOKEN_VARIABLE,
    Flags,
    load_history,
    load_plan,
    load_rules,
)

__all__ = [
    "DEFAULT_HTTP",
    "DEFAULT_LISTEN",
    "DEFAULT_PUBLISH",
    "PASSWORD_VARIABLE",
    "TOKEN_VARIABLE",
    "Flags",
    "load_history",
    "load_plan",
    "load_rules",
]
