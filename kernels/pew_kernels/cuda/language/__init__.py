"""What the kernels are written in.

`layouts` declares how memory is arranged, and `words` has the operations in plain Python. Those two say what a kernel
means, and `simulator` runs it so. The `compiled` modules teach numba.cuda the same words.
"""
