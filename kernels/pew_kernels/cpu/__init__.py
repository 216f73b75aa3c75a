"""PEW constructions on the CPU, in explicit vector code."""
