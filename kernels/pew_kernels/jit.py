"""Numba compilation, with a disk cache that survives edits, torn files and read-only installs."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
import platformdirs
from numba.core import caching
from numba.core.runtime import rtsys
from numba.extending import register_jitable

_PACKAGE = Path(__file__).parent

int64 = cast(Callable[[Any], int], np.int64)
"""Widens an integer in compiled code, where `int` would leave it as it is."""

compile_listeners: list[Callable[[], None]] = []
"""Called whenever a kernel is about to be compiled because the cache lacks it."""


@functools.cache
def _source_digest() -> str:
    # Numba stamps only a function's own file, and so misses edits to the helpers that it inlines.
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    candidates = [Path(chosen, "pew-sweep")] if chosen else []
    for folder in [*candidates, _PACKAGE / "__pycache__", platformdirs.user_cache_path("pew-sweep")]:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any) -> None:
        self._py_file = function.__code__.co_filename
        self._package = function.__module__.rpartition(".")[0]

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return _source_digest()

    def get_disambiguator(self) -> str:
        return self._package

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _ForgivingCache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import all that it can compile, which cached code does not need.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # Unpickling a torn file can raise anything.
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            for listener in compile_listeners:
                listener()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if _cache_folder() is not None:
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL."""
    return _compile(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that allocates nothing, and so pays for no reference counts."""
    return _compile(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """Mark a function that allocates nothing and is inlined into CPU kernels. Python can still call it."""
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)


def portable(function: Callable[..., Any]) -> Any:
    """Mark a function that runs in CPU kernels, in CUDA kernels and in the CUDA simulator."""
    return register_jitable(forceinline=True)(function)
