"""Numba compilation for the CPU, through the project's own cache."""

import contextlib
import importlib
import pickle
from collections import Counter
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import binding
from numba.extending import intrinsic, register_jitable

from pew_kernels.compiling import cache
from pew_kernels.compiling.interrupts import kept_from_llvm

int64 = cast(Callable[[Any], int], np.int64)
"""Widens an integer in compiled code, where `int` would leave it as it is."""
boolean = cast(Callable[[bool], bool], np.bool_)
"""Numba compiles a function anew for each literal argument. This makes a plain value of one."""
TESTED_NUMBAS = ("0.68.0", "0.68.1")
"""The versions on which the tests have passed with `pipeline.py`. Any other compiles in its usual way."""


def _known(**options: Any) -> dict[str, Any]:
    """Those that this Numba has. They only save time, and are not all public."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


def _pipeline_option(name: str) -> dict[str, Any]:
    if numba.__version__ in TESTED_NUMBAS:
        with contextlib.suppress(Exception):
            return {"pipeline_class": getattr(importlib.import_module("pew_kernels.compiling.pipeline"), name)}
    return {}


_OPTIONS = {"error_model": "numpy", **_known(no_cfunc_wrapper=True)}
_UNCOUNTED = _known(_nrt=False)
"""For code that allocates nothing, and so needs no reference counts."""
_ENTRY_POINT = _OPTIONS | _pipeline_option("KernelPipeline")
_HELPER = _OPTIONS | _UNCOUNTED | _pipeline_option("HelperPipeline")
_INTERPRETED_STEPS = 200_000
"""About a tenth of a second, where compiling takes one or two."""
_interpreted: Counter[Any] = Counter()


def target_cpu() -> str:
    """This machine's kind of CPU, and any other that Numba is told to compile for."""
    host = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):
        host.append(binding.get_host_cpu_features().flatten())
    told = (getattr(numba.config, name, None) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT"))
    return " ".join([*host, *map(str, told)])


def _name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__.partition('.')[2]}.{function.__name__}"


class _Cache:
    """Stands in for a dispatcher's cache. That is private to Numba, so any surprise here means only a miss."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = _name_of(function)
        self.claim = contextlib.ExitStack()
        """From a miss until that kernel is compiled and saved."""

    def _key(self, signature: Any, context: Any) -> str:
        """The types, and the CPU with its features."""
        return f"{signature} {context.codegen().magic_tuple()} {numba.config.BOUNDSCHECK}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            key = self._key(signature, context)
            if saved := cache.load(self._name, key) or self.claim.enter_context(cache.claimed(self._name, key)):
                # Numba's own cache would first import all that it can compile, which cached code does not need.
                if b"NRT_" in saved:  # The runtime for allocating is compiled in each process, so only at need.
                    rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(saved))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                cache.save(self._name, self._key(signature, result.target_context), dumps(result._reduce()))

    def flush(self) -> None:
        """Nothing is ever stale."""


def _install_cache(dispatcher: Any, function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Return what is to compile a signature from now on."""
    from numba.core.caching import NullCache
    from numba.core.compiler_lock import global_compiler_lock

    expected = {"cache_path", "load_overload", "save_overload", "enable", "disable", "flush"}
    if {name for name in vars(NullCache) if name[0] != "_"} != expected or not isinstance(dispatcher._cache, NullCache):
        raise TypeError("this Numba's cache is of another kind")
    compile, own = dispatcher.compile, _Cache(function)

    def with_a_claim(signature: Any) -> Any:
        with global_compiler_lock, own.claim:
            return compile(signature)

    dispatcher._cache = own
    return with_a_claim


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(nogil=True, **_ENTRY_POINT, **options)(function)
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT is set.
        return dispatcher
    compile = cache.compiling()(dispatcher.compile)
    if function.__module__.startswith("pew_kernels."):  # The cache's digest covers no other source.
        with contextlib.suppress(Exception):
            compile = _install_cache(dispatcher, function)
    dispatcher.compile = kept_from_llvm()(compile)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL."""
    return _compile(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that allocates nothing, and so pays for no reference counts."""
    return _compile(function, **_UNCOUNTED)


def interpreted_if_short(kernel: Any, steps: int) -> Any:
    """A kernel that means the same in plain Python. Unless it is compiled already, few steps are run so."""
    _interpreted[kernel] += steps
    is_at_hand = getattr(kernel, "signatures", True) or cache.has_any(_name_of(kernel.py_func))
    return kernel if is_at_hand or _interpreted[kernel] > _INTERPRETED_STEPS else kernel.py_func


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that allocates nothing and is inlined into CPU kernels. Python can still call it."""
    return register_jitable(forceinline=True, **_HELPER)(function)


@intrinsic
def stay_apart(_: Any) -> Any:
    """Keeps the function that it stands in from being inlined."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return numba.types.void(), generate


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `helper`, for one that begins with `stay_apart`, so that it and its caller do not compete for registers."""
    return register_jitable(forceinline=False, **_HELPER)(function)


def portable(function: Callable[..., Any]) -> Any:
    """Mark a function that runs in CPU kernels, in CUDA kernels and in the CUDA simulator."""
    return register_jitable(forceinline=True)(function)
