"""A shorter way through Numba, for this package's kernels alone.

It leaves out the passes for features that the kernels do not use, and hands LLVM less to undo. It rests on private
parts of Numba, so it is used only with versions that were tested, and is given up after any error of its own.
"""

import contextlib
import functools
import importlib
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import compiler, datamodel, ir, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.typing.npydecl import NumpyRulesArrayOperator

from pew_kernels.compiling import linking

_UNUSED_PASSES = frozenset(
    {
        *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction", "InlineInlinables"),
        *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass", "InlineOverloads"),
        *("NopythonRewrites", "NoPythonSupportedFeatureValidation"),
    }
)


class _WholeTuple(datamodel.models.TupleModel):
    """Passed as one value. Numba would take each array apart at every call, and put it together again."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def _pass_own_tuples_whole() -> None:
    usual = datamodel.default_manager._handlers[types.NamedTuple]

    def model(manager: Any, kind: Any) -> Any:
        # CUDA's manager inherits this, and its kernels' parameters must stay apart.
        is_own = manager is datamodel.default_manager and kind.instance_class.__module__.startswith("pew_kernels.")
        return (_WholeTuple if is_own else usual)(manager, kind)

    datamodel.default_manager.register(types.NamedTuple, model)


class _LeanLower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """What is set once, in the first block, needs no place on the stack. That goes for most arguments."""
        super()._find_singly_assigned_variable()
        first, *others = (
            [each.target.name for each in block.find_insts(ir.Assign)] for _, block in sorted(self.blocks.items())
        )
        if not self.context.enable_nrt:
            self._singly_assigned_vars |= {name for name in first if first.count(name) == 1}.difference(*others)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name, lowering_class = "pew_lowering", _LeanLower


class _LeanHelper(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (passes,) = super().define_pipelines()
        # Without reference counts, no variable needs deleting.
        unused = _UNUSED_PASSES | (set() if self.state.flags.nrt else {"IRLegalization"})
        passes.passes[:] = [
            (_LeanLowering if kind is typed_passes.NativeLowering else kind, text)
            for kind, text in passes.passes
            if kind.__name__ not in unused
        ]
        passes.finalize()
        return [passes]


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


_array_operator = NumpyRulesArrayOperator.generic


def _operator_on_arrays_only(template: Any, arguments: Any, keywords: Any) -> Any:
    """Numba would search NumPy's loops for each sum of two numbers, and see only then that it has no array."""
    has_array = any(isinstance(each, types.ArrayCompatible) for each in arguments)
    return _array_operator(template, arguments, keywords) if has_array else None


@functools.cache
def _load_array_functions() -> None:
    """Numba would import SciPy's linear algebra, only to learn that it is there. It is, as a dependency."""
    with (
        contextlib.suppress(ImportError, AttributeError),
        _replaced(importlib.import_module("numba.np.linalg"), "ensure_blas", lambda: None),
    ):
        importlib.import_module("numba.np.arraymath")


class _LeanKernel(_LeanHelper):
    def compile_extra(self, function: Any) -> Any:
        _load_array_functions()
        engine = self.state.targetctx.codegen()
        self.state.library = linking.KernelLibrary(engine, function.__qualname__)
        self.state.library.enable_object_caching()
        # All that the kernel calls, Numba's own `min` or `np.empty` too, is only linked into it.
        with (
            _replaced(engine, "_library_class", linking.HelperLibrary),
            _replaced(NumpyRulesArrayOperator, "generic", _operator_on_arrays_only),
        ):
            return super().compile_extra(function)


class HelperPipeline:
    """Takes the lean way, until that fails on a function that compiles in the usual way."""

    has_failed = False
    _lean: Any = _LeanHelper

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        if not HelperPipeline.has_failed:
            with contextlib.suppress(Exception):
                return self._lean(*self._arguments).compile_extra(function)
        result = compiler.Compiler(*self._arguments).compile_extra(function)
        HelperPipeline.has_failed = True
        return result


class KernelPipeline(HelperPipeline):
    _lean = _LeanKernel


_pass_own_tuples_whole()
