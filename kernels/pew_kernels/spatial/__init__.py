"""Networks that are given by coordinates, and the CPU's kernels that need no matrix for them."""
