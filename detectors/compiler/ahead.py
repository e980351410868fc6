"""Where kernels that are compiled ahead go, and which processors they are for."""

import os
import platform
from pathlib import Path

# The least that numpy's own builds ask of an x86 processor. Other architectures need no choice.
PROCESSOR = "x86-64-v2" if platform.machine().lower() in ("x86_64", "amd64") else "generic"
# Set in the environment of the one process that writes the kernels.
WRITING = "_QUEUEWATCH_COMPILES_AHEAD"


def ahead_folder() -> Path:
    return Path(os.environ.get("QUEUEWATCH_KERNELS") or Path(__file__).with_name("kernels"))


def writing_environment() -> dict[str, str]:
    """For a process whose kernels go to that folder. numba reads its target once, at import."""
    return {**os.environ, WRITING: "1", "NUMBA_CPU_NAME": PROCESSOR, "NUMBA_CPU_FEATURES": ""}
