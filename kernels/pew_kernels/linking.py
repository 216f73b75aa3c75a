"""A shorter way through Numba, in which code is optimised once.

Numba would optimise each helper and turn it into machine code, and again within every caller, although only the
kernel's own code ever runs. That is a quarter of all compiling. The classes are private to Numba, so where they differ
from what is expected here, the usual way is taken.
"""

import functools
from typing import Any

from numba.core import codegen, compiler

_REPLACED = ("codegen", "_optimize_functions", "_optimize_final_module", "_finalize_final_module")
_USED = ("set_env", "_function_pass_manager")


class _WithoutEngine:
    """Code that never runs needs no environment."""

    def __init__(self, whole: Any) -> None:
        self._whole = whole

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def set_env(self, *_: Any) -> None:
        pass


@functools.cache
def _libraries() -> tuple[Any, Any]:
    class Leaner(codegen.JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            """Numba would also set up a pass manager for each function that is only declared."""
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if not function.is_declaration:
                    passes, builder = self._codegen._function_pass_manager()
                    passes.run(function, builder)

    class OnlyLinked(Leaner):
        @property
        def codegen(self) -> Any:
            return _WithoutEngine(self._codegen)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    return Leaner, OnlyLinked


def options(is_entry_point: bool) -> dict[str, Any]:
    """For `njit`, or for `register_jitable`."""
    library, engine = (getattr(codegen, name, None) for name in ("JITCodeLibrary", "JITCPUCodegen"))
    usual: dict[str, Any] = {"no_cfunc_wrapper": True, "error_model": "numpy"}
    if not (all(hasattr(library, name) for name in _REPLACED) and all(hasattr(engine, name) for name in _USED)):
        return usual

    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = _libraries()[not is_entry_point](self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return usual | {"pipeline_class": Pipeline}
