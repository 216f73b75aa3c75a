"""A small executor of PTX, so that the code that a GPU would get runs anywhere, checked and counted."""

from scripts.ptx.launching import KernelFault, Work, execute

__all__ = ["KernelFault", "Work", "execute"]
