"""PEW constructions on a CUDA device."""
