"""Small jobs that call the solver's kernels, so that they are loaded or compiled before its time begins."""

import functools
import math

import numpy as np

from pew_kernels.bounds.linkage import linkage_of
from pew_kernels.bounds.simple import violated_sets
from pew_kernels.choosing import baseline_tree, spanned_tree
from pew_kernels.cpu import bytewise
from pew_kernels.cpu.merging.seats import load_kind
from pew_kernels.problem import PARENT, DenseNetwork
from pew_kernels.search.esau_williams import esau_williams
from pew_kernels.search.pool import Pool
from pew_kernels.search.spanning import respan
from pew_kernels.search.subsets import Covers, Subtrees, cover
from pew_kernels.spatial.network import SpatialNetwork
from pew_kernels.trees import check, first_twins, number_trees, price
from sweep.machine.budget import Budget
from sweep.machine.compilers import Job
from sweep.plan.grid import Grid
from sweep.plan.stage import stages_of
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_of
from sweep.problem.synthetic import generate
from sweep.running.warm_up import DEMANDS_BY_LOAD_KIND, build_on_the_cpu, build_without_a_matrix
from sweep.solver.bounds import degree_bound, radial_bound
from sweep.solver.cooling import Annealer, Heats
from sweep.solver.exhaustive import MOST_TERMINALS, spanning_costs
from sweep.solver.loads import coarse_loads
from sweep.solver.relaxation import Relaxation
from sweep.solver.seeds import PARTNERS, few_settings
from sweep.solver.sparse_relaxation import SparseRelaxation

_CAPACITY, _UNTIMED = 4, Budget()


def _example(terminals: int = 12) -> tuple[DenseNetwork, np.ndarray]:
    """With its star, as a batch of one tree."""
    network = network_of(generate(terminals, root="corner"))
    return network, np.where(np.arange(terminals + 1) == network.root, -1, network.root).astype(PARENT)[None]


def _relaxation() -> tuple[Relaxation, np.ndarray]:
    network, trees = _example()
    return Relaxation(network, _CAPACITY, coarse_loads(network, _CAPACITY, _CAPACITY), trees, 0), trees


@functools.cache
def _ascent() -> None:
    _relaxation()[0].ascend(0.02, 1)


@functools.cache
def _certificate() -> None:
    relaxation, trees = _relaxation()
    relaxation.certify(math.inf, trees, 1)


@functools.cache
def _cuts() -> None:
    _relaxation()[0].renew_cuts()


@functools.cache
def _simple_bounds() -> None:
    network, _ = _example()
    degree_bound(network, _CAPACITY, linkage_of(network))
    radial_bound(network, _CAPACITY)
    violated_sets(network, _CAPACITY, np.zeros(network.costs.shape))


@functools.cache
def _annealing() -> None:
    network, trees = _example()
    Annealer(network, _CAPACITY).cool(trees[0], Heats(1.0, 1.0), 0, _UNTIMED, untimed_steps=1)


@functools.cache
def _pool() -> None:
    network, trees = _example()
    Pool(network).add(trees, price(network, trees))


@functools.cache
def _trees() -> None:
    network, trees = _example()
    check(network, _CAPACITY, respan(network, esau_williams(network, _CAPACITY))[None])
    number_trees(1, np.arange(1), first_twins(trees))
    stages_of(Grid(sample=1), 3)[0].indices(range(1))


@functools.cache
def _exhaustive_search() -> None:
    sets, costs = np.zeros(0, np.int64), spanning_costs(_example(2)[0])
    cover(Subtrees(sets, sets, costs, costs), Covers(costs, sets, costs, costs), 0.0, 0, 0)


@functools.cache
def _sweep(terminals: int, max_demand: int) -> None:
    build_on_the_cpu(Grid(criterion="savings", partners=PARTNERS), terminals, max_demand)


def _spatial_example() -> tuple[SpatialNetwork, np.ndarray]:
    network = spatial_network(generate(12, root_count=2))
    return network, baseline_tree(network, _CAPACITY)


@functools.cache
def _spatial_trees() -> None:
    network, parent = _spatial_example()
    network.among(np.arange(2))
    for parents in parent[None].astype(PARENT), parent[None].astype(np.int32):
        spanned_tree(network, parents[0])
        check(network, _CAPACITY, parents)
        price(network, parents)
        first_twins(parents)


@functools.cache
def _sparse_bound() -> None:
    network, _ = _spatial_example()
    relaxation = SparseRelaxation(network, _CAPACITY, coarse_loads(network, _CAPACITY, _CAPACITY), linkage_of(network))
    relaxation.ascend(0.02, 1.0)
    relaxation.certify()


@functools.cache
def _spatial_sweep() -> None:
    build_without_a_matrix(few_settings())


def spatial_jobs() -> list[Job]:
    """For a network without a matrix."""
    return [_sparse_bound, _pool, _annealing, _trees, _spatial_trees, _spatial_sweep]


def solver_jobs(terminals: int, capacity: int, sweeps_on_the_cpu: bool = True) -> list[Job]:
    """For a network of this size with a matrix. Each job runs once in a process."""
    jobs: list[Job] = (
        [_exhaustive_search] if terminals <= MOST_TERMINALS else [_ascent, _certificate, _cuts, _pool, _annealing]
    )
    is_small = terminals <= bytewise.MAX_TERMINALS
    alike = (5, DEMANDS_BY_LOAD_KIND[load_kind(capacity)]) if is_small else (bytewise.MAX_TERMINALS + 1, 1)
    jobs += [_simple_bounds, _trees]
    return [*jobs, functools.partial(_sweep, *alike)] if sweeps_on_the_cpu else jobs
