"""Numba's libraries of code, changed so that code is optimised once.

Numba would optimise each helper and turn it into machine code, and again within every caller, although only the
kernel's own code ever runs.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen

_FOR_PYTHON = "_ZN7cpython"
"""How the name of a kernel's wrapper begins."""


class _WithoutEngine:
    """Code that never runs needs no environment."""

    def __init__(self, whole: Any) -> None:
        self._whole = whole

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def set_env(self, *_: Any) -> None:
        pass


class _OptimisedOnce(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class KernelLibrary(_OptimisedOnce):
    """Only Python calls it. So it is saved without the code for linking, which would take most of the time to load."""

    def _get_module_for_linking(self) -> Any:
        raise TypeError(f"compiled code cannot call the kernel {self.name}: make it a helper")

    def serialize_using_object_code(self) -> Any:
        self._ensure_finalized()
        # Numba looks up only the functions that the module for linking defines.
        names = [function.name for function in self.get_defined_functions() if function.name.startswith(_FOR_PYTHON)]
        stubs = binding.parse_assembly("".join(f'define void @"{name}"() {{ ret void }}\n' for name in names))
        return self.name, "object", (self._get_compiled_object(), stubs.as_bitcode())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class HelperLibrary(_OptimisedOnce):
    """Is only ever linked into others."""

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
