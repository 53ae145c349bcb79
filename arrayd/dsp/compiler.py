"""numba's compiler, less the work that a kernel does not need. It halves the time to compile.

numba treats every function as one that Python may call: it wraps it, optimises it and makes machine
code of it, and then does the last two again in each caller. Here a kernel that another one calls is
only translated, and is optimised once, as part of the kernel that Python calls.
"""

from typing import Any

from numba import types, version_info
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        if version_info.short < (0, 62):
            super()._optimize_functions(module)
            return
        # Since then numba builds a pass manager for each function, and most are mere declarations.
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class EntryCompiler(Compiler):
    """For a call from Python."""

    library_class = _Library

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        self.state.flags.no_cfunc_wrapper = True
        return super().compile_extra(function)


class _CalleeCompiler(EntryCompiler):
    library_class = _CalleeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_cpython_wrapper = self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # With no machine code there is no entry point, by which callers look a function up.
        self.state.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        return result._replace(entry_point=result.fndesc)


class Callee(CPUDispatcher):
    """A kernel as other kernels see it. Python cannot call it."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_CalleeCompiler)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Or it would be compiled again for each constant, and for each counter that starts at 0.
        plain = {name: types.unliteral(kind) for name, kind in keywords.items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), plain)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result
