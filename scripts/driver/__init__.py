"""A stand-in for CUDA's driver and runtime, under which CuPy's real launch path runs without a GPU. Needs `cc`."""

from scripts.driver.installing import StandIn

__all__ = ["StandIn"]
