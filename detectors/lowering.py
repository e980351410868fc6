"""Spares numba the work that it would waste on routines.

numba optimises every function that it meets and makes machine code of it, and then does both
again inside each caller. A routine only ever runs inside a kernel, so this pipeline leaves both
steps to the kernel, which halves the time to compile. If numba renames the two methods below,
they are never called, and compiling is merely slow again.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Takes the copy that callers get.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # No machine code is made of these.


class RoutinePipeline(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "routine"), *others)
