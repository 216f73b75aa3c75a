"""Small jobs that call a sweep's kernels, so that other processes can compile them."""

import functools
from typing import Any

import numpy as np

from pew_kernels.cpu.merging.seats import LOAD_KINDS
from pew_kernels.cpu.tables import build_patch, build_tables
from pew_kernels.problem import MOST_DENSE_VERTICES, PARENT, terminals
from pew_kernels.rules.plc import moves_of
from pew_kernels.trees import check, first_twins, number_trees, price
from sweep.backends.base import Wanted
from sweep.backends.choice import Choice
from sweep.backends.cpu import CpuBackend
from sweep.machine.compilers import Job
from sweep.plan.chunk import Chunks
from sweep.plan.grid import Grid
from sweep.plan.stage import stages_of
from sweep.problem.case import Case
from sweep.problem.instance import has_matrix, spatial_network
from sweep.problem.network import ALWAYS_DENSE, network_of, network_size
from sweep.problem.synthetic import generate
from sweep.store.encoding import encode_trees, result_columns, shared_ids
from sweep.store.statistics import summarise_chunks

DEMANDS_BY_LOAD_KIND = dict(zip(LOAD_KINDS, (1, 1_000, 1_000_000), strict=True))
"""The largest demand with which `build_on_the_cpu` reaches each merging kernel for small networks."""
_LARGEST_FOR_A_GPU = 2000
"""A GPU's kernels depend on the size, and a larger stand-in for the network would take longer than they do."""


def _rows() -> None:
    result_columns(np.ones(1, np.int64), np.ones(1), np.ones(1, np.int64))


def _trees() -> None:
    encode_trees(("", 1), shared_ids(np.arange(2000), np.array([0, 2000])), np.zeros((2000, 2), PARENT))


def _moves() -> None:
    network, stage = network_of(generate(3)), stages_of(Grid(plc="all"), 4)[-1]
    moves = moves_of(network, stage.recipe(network, 1), np.arange(1))
    build_patch(build_tables(network, terminals(network), 1), moves.vertices, moves.rows)


def _summaries() -> None:
    summarise_chunks(Chunks(stages_of(Grid(), 4)[0], range(1)), np.ones(1), ((0, 0),))


def _twins() -> None:
    number_trees(1, np.arange(1), first_twins(np.zeros((1, 2), PARENT)))


def recording_jobs(grid: Grid) -> list[Job]:
    """What a sweep needs on any back end. Rows and trees share code, so one process compiles both soonest."""
    return [_rows, _trees, _summaries, *[_moves] * (grid.plc != "off"), _twins]


def build_on_the_cpu(grid: Grid, count: int, max_demand: int = 1) -> None:
    """Each stage's first tree."""
    network = network_of(generate(count, max_demand=max_demand))
    for stage in stages_of(grid, count + 1):
        CpuBackend(network, stage.method).build(stage.recipe(network, 10 * max_demand), np.arange(1), Wanted())


def build_without_a_matrix(grid: Grid) -> None:
    """Each stage's first tree, with several roots."""
    network = spatial_network(generate(5, root_count=2))
    for stage in stages_of(grid, len(network.demands)):
        CpuBackend(network, stage.method).build(stage.recipe(network, 3), np.arange(1), Wanted())


def wide_trees() -> None:
    """What takes the parents of a network that is too large for 16 bits."""
    network, star = spatial_network(generate(1)), np.array([[-1, 0]], np.int32)
    encode_trees(("", 1), shared_ids(np.arange(1), np.arange(2)), star)
    first_twins(star)
    check(network, 1, star)
    price(network, star)


def _build_for_a_card(card: Any, mapping: str, grid: Grid, which: int, count: int, max_demand: int) -> None:
    from pew_kernels.cuda.host import CompilingDevice
    from pew_kernels.cuda.launches import GpuBuilder

    network, stage = network_of(generate(count, max_demand=max_demand)), stages_of(grid, count + 1)[which]
    builder = GpuBuilder(CompilingDevice(card), network, stage.method, only_blocks=mapping == "block")
    builder.queue(builder.upload(stage.recipe(network, max_demand), np.arange(1), [0, 1]))


def sweep_jobs(cases: list[Case], grid: Grid, choice: Choice) -> list[Job]:
    jobs = recording_jobs(grid)
    largest = max(len(case.instance) * (not has_matrix(case.instance)) for case in cases)
    if largest > MOST_DENSE_VERTICES:
        jobs.append(wide_trees)
    if largest > ALWAYS_DENSE:
        jobs.append(functools.partial(build_without_a_matrix, grid))
    if choice.name == "cuda":
        from pew_kernels.cuda import detect

        if not detect.find_gpus().simulated:
            card, instances = detect.open_device().card, [case.instance for case in cases]
            kinds = {
                (network_size(each) - 1, 1 + 9 * (np.ptp(np.delete(each.demands, each.roots)) > 0).item()): None
                for each in instances
            }
            jobs += [
                functools.partial(_build_for_a_card, card, choice.mapping, grid, which, count, max_demand)
                for count, max_demand in reversed(kinds)
                for which in reversed(range(len(stages_of(grid, count + 1))))
                if count <= _LARGEST_FOR_A_GPU
            ]
    return jobs
