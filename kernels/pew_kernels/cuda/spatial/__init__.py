"""The kernels that need no matrix. A warp builds a tree, in a while at a time, with its state in global memory."""
