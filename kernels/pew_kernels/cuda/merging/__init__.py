"""The kernels that merge subtrees, from a matrix."""
