"""The CPU time that a daemon takes to become ready when no kernel is cached, beside the release."""

import os
import subprocess
import sys
from collections.abc import Mapping
from tempfile import TemporaryDirectory

from benchmarks.speed.daemon_load import cpu_seconds
from benchmarks.speed.figures import Figure
from benchmarks.speed.release import release_environment
from queuewatch.process.child import Child


def _start(environment: Mapping[str, str], *, ahead: bool = False) -> float:
    with TemporaryDirectory() as empty:
        environment = {**environment, "NUMBA_CACHE_DIR": empty, "QUEUEWATCH_KERNELS": empty}
        if ahead:
            command = sys.executable, "-m", "queuewatch", "compile"
            subprocess.run(command, env=environment, check=True, capture_output=True)
        with Child(env=environment) as daemon:
            return cpu_seconds(daemon)


def run(quick: bool) -> list[Figure]:
    if quick:  # Compiling has no small size.
        return []
    release = release_environment()
    rounds = [(_start(os.environ), _start(release)) for _ in range(3)]
    first, theirs = map(min, zip(*rounds, strict=True))
    works = {
        "The first start after an install": (first, 0.7),
        "The same, after `queuewatch compile`": (_start(os.environ, ahead=True), None),
    }
    return [
        Figure(
            work=work,
            ours=f"{ours:.1f} s of CPU",
            beside=f"The release: {theirs:.1f} s",
            ratio=ours / theirs,
            at_most=target,
        )
        for work, (ours, target) in works.items()
    ]
