"""Filling the cache with every CPU kernel."""

from functools import partial
from pathlib import Path

import numpy as np

from pew_kernels.compiling import cache
from pew_kernels.cpu import bytewise
from pew_kernels.trees import follow_links
from sweep.errors import SweepError
from sweep.machine.compilers import Job, compiling_aside
from sweep.plan.grid import Grid
from sweep.running.warm_up import (
    DEMANDS_BY_LOAD_KIND,
    build_on_the_cpu,
    build_without_a_matrix,
    recording_jobs,
    wide_trees,
)
from sweep.solver.warm_up import solver_jobs, spatial_jobs


def _edges() -> None:
    follow_links(np.array([-1, 0]), np.arange(2), np.arange(2))


def compile_all() -> Path:
    if (folder := cache.folder()) is None:
        raise SweepError("no folder for the kernels can be written. Name one in NUMBA_CACHE_DIR")
    large = bytewise.MAX_TERMINALS + 1, 1
    growing_sizes = [(5, 1), (5, 9), large]  # Terminals, and their largest demand.
    merging_sizes = [*((5, demand) for demand in DEMANDS_BY_LOAD_KIND.values()), large]
    jobs: list[Job] = [
        *dict.fromkeys(solver_jobs(bytewise.MAX_TERMINALS + 1, 1) + solver_jobs(1, 1) + spatial_jobs()),
        *recording_jobs(Grid()),
        wide_trees,
        _edges,
    ]
    for span in False, True:  # Each way to use a kernel has its own check, whose result is kept too.
        growing_rules = Grid(span=span), Grid(grow="c(m,j)*load(g)", plc="best", span=span)
        merging_rules = (Grid(criterion="savings", partners=partners, span=span) for partners in (1, 2, 3))
        jobs += [partial(build_on_the_cpu, grid, *size) for grid in growing_rules for size in growing_sizes]
        jobs += [partial(build_on_the_cpu, grid, *size) for grid in merging_rules for size in merging_sizes]
        jobs += [
            partial(build_without_a_matrix, grid) for grid in (Grid(span=span), Grid(criterion="savings", span=span))
        ]
    with compiling_aside(lambda: jobs):
        for job in reversed(jobs):
            job()
    cache.gather(folder)
    return folder
