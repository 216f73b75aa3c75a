"""The CUDA kernels: a thread or a block for each construction, and pricing."""

from typing import Any

import numpy as np

from pew_kernels.criterion import INFINITY
from pew_kernels.cuda.construction import (
    NO_CANDIDATE,
    Job,
    State,
    ahead,
    begin,
    build_alone,
    first_slot,
    link_slot,
    setting_of,
    update,
)
from pew_kernels.cuda.toolchain import cuda
from pew_kernels.jit import int64, portable
from pew_kernels.trees import tree_cost

MOST_THREADS = 256
_GROUPS = 16
_FLOAT32 = np.dtype(np.float32)


@cuda.jit
def thread_shared(job: Job, costs: Any, state: State) -> None:
    """Needs dynamic shared memory for the whole matrix."""
    shared = cuda.shared.array(0, _FLOAT32)
    for i in range(cuda.threadIdx.x, job.size * job.size, cuda.blockDim.x):
        shared[i] = costs[i]
    cuda.syncthreads()
    if cuda.grid(1) < job.batch:
        build_alone(job, shared, state, cuda.grid(1))


@cuda.jit
def thread_global(job: Job, costs: Any, state: State) -> None:
    if cuda.grid(1) < job.batch:
        build_alone(job, costs, state, cuda.grid(1))


@portable
def _argmin(scores: Any, candidates: Any, start: int, stop: int, step: int) -> tuple[Any, int]:
    least, leader = INFINITY, NO_CANDIDATE
    for i in range(start, stop, step):
        if ahead(scores[i], candidates[i], least, leader):
            least, leader = scores[i], int64(candidates[i])
    return least, leader


@cuda.jit
def block(job: Job, costs: Any, state: State) -> None:
    """The threads share out the slots, and find the argmin in three rounds: each its own, by groups, then one."""
    scores = cuda.shared.array(MOST_THREADS, np.float32)
    candidates = cuda.shared.array(MOST_THREADS, np.int32)
    news = cuda.shared.array(3, np.int32)
    tree, thread, threads = int64(cuda.blockIdx.x), int64(cuda.threadIdx.x), int64(cuda.blockDim.x)
    groups = _GROUPS if threads > _GROUPS else (threads + 1) // 2
    c = setting_of(job, tree, tree * job.size, 1)
    begin(job, costs, state, c, thread, threads)
    slot, open_count = first_slot(job), 0
    for left in range(job.size - 2, -1, -1):
        cuda.syncthreads()
        if thread == 0:
            if left < job.size - 2:
                slot = _argmin(scores, candidates, 0, groups, 1)[1] & 0xFFFF
            news[0], news[1], news[2] = link_slot(job, state, c, slot, left, open_count)
        cuda.syncthreads()
        linked = int64(news[0]), int64(news[1]), int64(news[2])
        open_count = linked[2]
        scores[thread], candidates[thread] = update(job, costs, state, c, linked, thread, left, threads)
        cuda.syncthreads()
        if thread < groups:
            scores[thread], candidates[thread] = _argmin(scores, candidates, thread, threads, groups)
    if thread == 0:
        job.parents[tree, job.root] = -1


@cuda.jit
def price(costs: Any, root: int, parents: Any, totals: Any) -> None:
    """A kernel of its own, so that the others hold no float64 at all."""
    tree = cuda.grid(1)
    if tree < totals.shape[0]:
        totals[tree] = tree_cost(costs, root, parents, tree)
