"""The passes that turn a kernel or a routine into LLVM's code."""

from typing import Any

from numba.core.compiler import Compiler

from queuewatch.detectors.compiler.linking import KernelLibrary, RoutineLibrary
from queuewatch.detectors.compiler.shortcuts import shortcuts

# These serve Python that routines do without, such as `with`, closures and array expressions.
_UNUSED = {
    "AnnotateTypes",
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NoPythonSupportedFeatureValidation",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "WithLifting",
}


class KernelPipeline(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with shortcuts():
            return super().compile_extra(function)


class RoutinePipeline(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = RoutineLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        [manager] = super().define_pipelines()
        # That pass marks where each variable dies, which matters only to counted references.
        unused = _UNUSED if self.state.flags.nrt else _UNUSED | {"IRLegalization"}
        manager.passes = [each for each in manager.passes if each[0].__name__ not in unused]
        return [manager]
