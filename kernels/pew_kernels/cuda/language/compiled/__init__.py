"""Importing this teaches numba.cuda the words."""

from pew_kernels.cuda.language.compiled import doubles, memory, numbers, threads

__all__ = ["doubles", "memory", "numbers", "threads"]
