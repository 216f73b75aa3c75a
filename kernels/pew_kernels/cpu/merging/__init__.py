"""The kernels that merge subtrees."""
