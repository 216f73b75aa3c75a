"""Private compute kernels of pew-sweep: arrays in, arrays out."""
