"""Caching of kernels, tried on a small package of its own so that nothing large is compiled."""

import os
import subprocess
import sys

from queuewatch.detectors.compiler.ahead import writing_environment

KERNELS = """
from queuewatch.detectors.compiled import kernel, linked_routine, on_compile
from queuewatch.offsets import offset

on_compile(lambda: print("compiled"))

@linked_routine(float)
def nothing(x):
    pass

@kernel
def shifted(x):
    nothing(x)
    return x + offset()

print(shifted(1.0))
"""
OFFSETS = """
from queuewatch.detectors.compiled import routine

@routine
def offset():
    return {}
"""


def run(folder, offset, /, **environment):
    """What a kernel prints in a new process, when a routine of another module adds `offset`."""
    (folder / "offsets.py").write_text(OFFSETS.format(offset))
    if not (folder / "kernels.py").exists():
        (folder / "kernels.py").write_text(KERNELS)
    script = "import queuewatch; queuewatch.__path__.append('.'); import queuewatch.kernels"
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = {**environment, "QUEUEWATCH_KERNELS": str(folder / "ahead")}
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=folder, env=inherited | environment, timeout=300
    )
    return printed.decode().split()


def test_a_kernel_is_cached_until_a_routine_of_another_module_changes(tmp_path):
    assert run(tmp_path, 10) == ["compiled", "11.0"]
    assert run(tmp_path, 10) == ["11.0"]
    assert run(tmp_path, 20) == ["compiled", "21.0"]


def test_a_read_only_install_with_no_home_folder_runs_without_a_cache(tmp_path):
    # A file where each folder should be stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    assert run(tmp_path, 10, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["compiled", "11.0"]
    assert not list(tmp_path.rglob("*.nbi"))


def compile_ahead(folder, offset):
    (folder / "ahead").mkdir()
    changed = writing_environment().items() - os.environ.items()
    assert run(folder, offset, **dict(changed)) == ["compiled", f"{offset + 1}.0"]


def test_kernels_compiled_ahead_serve_another_place_and_processor_without_a_write(tmp_path):
    built, moved = tmp_path / "built", tmp_path / "moved"
    built.mkdir()
    compile_ahead(built, 10)
    built.rename(moved)
    files = sorted(moved.rglob("*.nb?"))
    assert run(moved, 10) == ["11.0"]
    assert run(moved, 10, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == ["11.0"]
    assert sorted(moved.rglob("*.nb?")) == files


def test_kernels_compiled_ahead_are_passed_over_once_the_source_has_changed(tmp_path):
    compile_ahead(tmp_path, 10)
    files = sorted((tmp_path / "ahead").iterdir())
    assert run(tmp_path, 20) == ["compiled", "21.0"]
    assert sorted((tmp_path / "ahead").iterdir()) == files


def test_plain_numba_compiles_the_same_kernels_and_caches_them_as_surely(tmp_path):
    assert run(tmp_path, 10, QUEUEWATCH_PLAIN_NUMBA="1") == ["compiled", "11.0"]
    assert run(tmp_path, 10, QUEUEWATCH_PLAIN_NUMBA="1") == ["11.0"]
    assert run(tmp_path, 20, QUEUEWATCH_PLAIN_NUMBA="1") == ["compiled", "21.0"]
