"""Compiling with Numba, and keeping the result on disk."""
