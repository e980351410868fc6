"""Makes a Python function callable from kernels, and compiles it once for each set of types.

numba's `register_jitable` would compile it again for each caller that has other options, and
would hand the caller's options down to it.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, datamodel
from numba.core.registry import cpu_target
from numba.core.typing.templates import infer_global
from numba.core.utils import pysignature

from queuewatch.detectors.compiler.pipelines import RoutinePipeline

# Only a routine that calls one of these counts references. In any other, numba refuses new arrays.
_MAKE_ARRAYS = frozenset({"empty", "full", "ones", "zeros"})


class _Routine(types.Callable, types.Dummy):  # type: ignore[misc]
    """The type of one routine, which numba asks for the signature of each call."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(f"routine({function.__module__}.{function.__qualname__}, {id(function)})")
        self._function, self._inline = function, inline
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        bound = pysignature(self._function).bind(*arguments, **keywords) if keywords else None
        kinds = tuple(map(types.unliteral, bound.args if bound else arguments))
        if kinds not in self._signatures:
            self._signatures[kinds] = self._compile(kinds)
        return self._signatures[kinds]

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return list(self._signatures.values()), True

    def get_impl_key(self, signature: Any) -> Any:
        return self, signature.args

    def _compile(self, kinds: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.forceinline = "numpy", self._inline
        flags.nrt = not _MAKE_ARRAYS.isdisjoint(self._function.__code__.co_names)
        contexts = cpu_target.typing_context, cpu_target.target_context
        result = RoutinePipeline(*contexts, None, kinds, None, flags, {}).compile_extra(
            self._function
        )
        cpu_target.target_context.insert_user_function(
            (self, kinds), result.fndesc, [result.library]
        )
        return result.signature.replace(pysig=pysignature(self._function))


datamodel.register_default(_Routine)(datamodel.models.OpaqueModel)


def register(function: Callable[..., Any], *, inline: bool = False) -> None:
    infer_global(function, _Routine(function, inline))
