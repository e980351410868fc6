"""How routines become part of a kernel.

Left to itself, numba optimises every function, makes machine code of it, and copies it into each
caller to do both again. Here a routine stays as it was generated. A kernel gathers all that it
reaches, and is optimised once.
"""

from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary


class RoutineLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One routine, with numba's own functions that it calls, and no machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            if not isinstance(library, RoutineLibrary):
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that is plain numba, and expects all the code in one piece."""
        module = _joined([self, *_routines_called(self)])
        for function in _defined(module):
            function.linkage = "linkonce_odr"
        return module


class KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel, with a private copy of all that it calls."""

    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._exported = {function.name for function in _defined(self._final_module)}
        if routines := _routines_called(self):
            self._final_module.link_in(_joined(routines))
        others = [each for each in self._linking_libraries if not isinstance(each, RoutineLibrary)]
        self._linking_libraries = others
        super().finalize()

    def _optimize_final_module(self) -> None:
        # A function that stayed visible could give way to a copy of the same name in another
        # kernel, and which kernels are loaded differs from process to process.
        for function in _defined(self._final_module):
            if function.name not in self._exported:
                function.linkage = "internal"
        manager = self._codegen._module_pass_manager(opt=2)  # Level 3 gives no faster code here.
        passes, *builder = manager if isinstance(manager, tuple) else [manager]  # Before 0.62.
        passes.run(self._final_module, *builder)


def _defined(module: Any) -> Iterator[Any]:
    return (function for function in module.functions if not function.is_declaration)


def _routines_called(caller: Any) -> list[RoutineLibrary]:
    """All that a library reaches, each once."""
    found = [caller]
    for library in found:
        called = dict.fromkeys(library._linking_libraries)
        found += [each for each in called if isinstance(each, RoutineLibrary) and each not in found]
    return found[1:]


def _joined(routines: list[RoutineLibrary]) -> llvm.ModuleRef:
    """Joins halves, since every link takes time in proportion to the module that it adds to."""
    if len(routines) == 1:
        return routines[0]._final_module.clone()
    module = _joined(routines[: len(routines) // 2])
    module.link_in(_joined(routines[len(routines) // 2 :]))
    return module
