"""numba's compiler, without the work that our loops do not need.

numba optimises every routine three times and makes machine code of it, and then does it all again inside
each caller. Here a routine stays as it was written until it is part of a loop that Python calls.

This file, `front_end` and `code_cache` are the only ones that use numba's private names.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, registry, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock

from pvrbf.runtime.front_end import DirectExtremes, LeanLowering, remembered_call_type

# They serve inner functions, `with` blocks and expressions of whole arrays.
_IDLE_PASSES = {"InlineClosureLikes", "WithLifting", "NopythonRewrites"}


class _Library(codegen.JITCodeLibrary):
    # Most hot loops are unrolled by hand. Unrolling all others would take a third of LLVM's time.
    unrolls = False

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        defined = [function for function in self._final_module.functions if not function.is_declaration]
        wrappers = [function for function in defined if function.name.startswith("_ZN7cpython")]
        if not wrappers:
            self._finalized = True
            self._get_module_for_linking()  # the copy that callers get
            for function in defined:
                function.linkage = "available_externally"
            return
        for function in defined:
            # A shared routine would be taken from whichever loop was loaded first, with that one's rounding.
            if function.name.startswith("_ZN5pvrbf") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        for function in wrappers if _sets_attributes() else ():  # they only unpack the arguments
            function.add_function_attribute("noinline")
            function.add_function_attribute("optnone")
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = self.unrolls
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        manager = builder.getModulePassManager()
        manager.add_refprune_pass()
        manager.run(self._final_module, builder)


class _UnrollingLibrary(_Library):
    unrolls = True


class _Passes(compiler.CompilerBase):
    library = _Library

    def define_pipelines(self) -> list[Any]:
        _announce()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (LeanLowering if step is typed_passes.NativeLowering else step, text)
            for step, text in manager.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        manager.add_pass_after(DirectExtremes, untyped_passes.IRProcessing)
        manager.finalize()
        return [manager]

    def compile_extra(self, func: Any) -> Any:
        with _lean(self.state.targetctx.codegen(), self.library):
            return super().compile_extra(func)


class _UnrollingPasses(_Passes):
    library = _UnrollingLibrary


@cache
def _sets_attributes() -> bool:
    """Older releases of llvmlite put a function's attribute on its result, which LLVM refuses."""
    module = binding.parse_assembly("define i32 @f() { ret i32 0 }")
    module.get_function("f").add_function_attribute("noinline")
    return "define noinline" not in str(module)


@contextmanager
def _lean(generator: Any, library: type[_Library]) -> Iterator[None]:
    """Use our ways, also for what numba compiles on our behalf, and pause the garbage collector."""
    functions: Any = types.Function
    with global_compiler_lock:
        usual, collecting = (generator._library_class, functions.get_call_type), gc.isenabled()
        generator._library_class, functions.get_call_type = library, remembered_call_type
        gc.disable()
        try:
            yield
        finally:
            generator._library_class, functions.get_call_type = usual
            if collecting:
                gc.enable()


@cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("pvrbf: compiling the loops for large jobs, which later runs will reuse ...", file=sys.stderr)


class Loop(registry.CPUDispatcher):
    """A function that compiles when it is first called."""

    def __init__(
        self, function: Any, options: dict[str, Any], code_cache: Any = None, unroll: bool = False
    ) -> None:
        passes = _UnrollingPasses if unroll else _Passes
        super().__init__(function, {}, options | {"nopython": True}, pipeline_class=passes)
        if code_cache:
            self._cache = code_cache

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant argument gets no version of its own."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)
