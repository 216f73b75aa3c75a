"""What this machine and the kernels can hold."""

import functools
import os

import psutil

from pew_kernels.problem import MOST_DENSE_VERTICES
from sweep.errors import InputError
from sweep.machine import cgroups

MAX_VERTICES = MOST_DENSE_VERTICES
"""Of an instance that is given by a matrix or by links. Ranks of neighbours are 16-bit."""
MAX_SITES = 2_000_000
"""Of one that is given by coordinates."""

MAX_TOTAL_DEMAND = 2**31 - 1

BYTES_A_PAIR = 16
"""A float64 and a float32 cost, a rank and its inverse."""
BYTES_A_SITE = 150
"""Without a matrix: for the network, and as much again for each construction under way."""


def size_text(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def available_memory() -> int:
    """Bytes that this process may still take, under a container's or batch job's limit too."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    limits += [limit - process.memory_info().rss for limit in cgroups.memory_limits()]
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space - process.memory_info().vms)
    return max(0, min(limits))


def require_memory(name: str, size: int, bytes_a_pair: int = BYTES_A_PAIR) -> None:
    needed, available = bytes_a_pair * size**2, available_memory()
    if needed > available:
        raise InputError(
            f"{name}: {size:,} vertices need about {size_text(needed)} of memory, and {size_text(available)} is free. "
            f"That fits about {int((available / bytes_a_pair) ** 0.5):,} vertices: split the instance, or use a larger "
            "machine (the grid's size makes no difference)"
        )


def has_room_for_tables(size: int) -> bool:
    return BYTES_A_PAIR * size**2 <= available_memory()


def require_memory_for_sites(name: str, size: int, threads: int) -> None:
    each, available = BYTES_A_SITE * size, available_memory()
    if (needed := each * (1 + threads)) > available:
        fitting = available // each - 1
        remedy = f"Give --workers {fitting}" if fitting > 0 else "Split the instance"
        raise InputError(
            f"{name}: {size:,} vertices on {threads} worker{'s' * (threads > 1)} need about {size_text(needed)} of "
            f"memory, and {size_text(available)} is free. {remedy}, or use a larger machine"
        )


def past_the_limit(count: str, most: int) -> InputError:
    kind = "" if most == MAX_SITES else f" for costs or links, where coordinates allow {MAX_SITES:,}"
    return InputError(f"{count} vertices are past the limit of {most:,}{kind}: split the instance")


def require_size(size: int, most: int = MAX_VERTICES) -> None:
    if size < 2:
        raise InputError("an instance needs a root and at least one terminal")
    if size > most:
        raise past_the_limit(f"{size:,}", most)


@functools.cache
def usable_cores() -> int:
    """Under the process's affinity and a container's quota. Dask has the same, but takes long to import."""
    process = psutil.Process()
    count = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    return min([count or 1, *cgroups.core_limits()])
