"""A rule's score as data, from which the CPU's and the GPU's code is built."""
