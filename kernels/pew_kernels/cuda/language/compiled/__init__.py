"""Importing this teaches numba.cuda the words."""

from pew_kernels.cuda.language.compiled import memory, numbers, threads

__all__ = ["memory", "numbers", "threads"]
