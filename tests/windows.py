"""Runs a Python statement in which queuewatch sees the standard library of Windows.

Only queuewatch's own imports are changed. Its dependencies go on seeing the real system.
"""

import builtins
import fcntl
import os
import re
import sys
from types import SimpleNamespace

MISSING_MODULES = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
MISSING_NAMES = {
    "os": r"fork|killpg|setsid|nice|uname|sched_.*|gete?[ug]id|f?chown|fchmod|O_DIRECTORY",
    "signal": r"SIG(HUP|KILL|PIPE|ALRM|USR\d|CHLD|QUIT)|alarm|setitimer|pthread_.*",
    "socket": r"AF_UNIX|MSG_DONTWAIT",
}


def locking(descriptor, mode, size):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if mode else fcntl.LOCK_UN)
    except BlockingIOError:
        raise PermissionError(13, os.strerror(13)) from None


def on_windows(name, scope=None, *rest, real=builtins.__import__, **details):
    if not (scope or {}).get("__name__", "").startswith("queuewatch"):
        return real(name, scope, *rest, **details)
    if name in MISSING_MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}")
    if name == "msvcrt":
        return SimpleNamespace(locking=locking, LK_UNLCK=0, LK_NBLCK=2)
    module = real(name, scope, *rest, **details)
    if name == "sys":
        return SimpleNamespace(**vars(module) | {"platform": "win32"})
    if missing := MISSING_NAMES.get(name):
        kept = {key: value for key, value in vars(module).items() if not re.fullmatch(missing, key)}
        return SimpleNamespace(**kept)
    return module


if __name__ == "__main__":
    builtins.__import__ = on_windows
    exec(sys.argv.pop(1))
