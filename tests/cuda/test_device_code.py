"""The thread mapping's own device code, compiled for the CPU."""

import csv

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.cuda.construction import build_alone
from pew_kernels.cuda.launch import make_job
from pew_kernels.trees import price
from sweep.plan.chunk import Chunk
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from tests.support import KINDS, cases, literal_trees, random_instance

GRID = sweep.Grid(weights="0,0.3,1", plc="all")


@numba.njit(_nrt=False)
def _every_thread(job, costs, state):
    for tree in range(job.batch):
        build_alone(job, costs, state, tree)


def build(network, recipe, constructions):
    costs, parents = network.costs.astype(np.float32).ravel(), []
    for start in range(0, len(constructions), 25):
        job, state = make_job(np, network, recipe, constructions[start : start + 25])
        _every_thread(job, costs, state)
        parents.append(job.parents)
    return np.concatenate(parents)


@given(cases(), st.integers(0, 3))
def test_it_builds_the_literal_trees(case, which):
    network, stage = network_of(case[0]), stages_of(GRID, len(case[0]))[which]
    recipe, constructions = stage.recipe(network, case[1]), stage.indices(range(4))
    assert build(network, recipe, constructions).tolist() == literal_trees(case[0], stage, recipe, constructions)


@pytest.mark.parametrize(("terminals", "kind"), list(zip([1023, 1024, 1025, 1100, 300, 513], KINDS, strict=True)))
@pytest.mark.parametrize("max_demand", [1, 20])
def test_it_agrees_with_the_cpu_kernel_on_large_networks(terminals, kind, max_demand):
    network = network_of(random_instance(terminals, kind, 1, max_demand))
    builder = CpuBuilder(network)
    for stage in stages_of(GRID, terminals + 1):
        recipe, constructions = stage.recipe(network, 7 * max_demand), stage.indices(range(3))
        assert np.array_equal(build(network, recipe, constructions), builder.build(recipe, constructions))


def test_it_matches_the_expected_results_on_a_full_80_vertex_grid(data):
    lines = csv.DictReader((data / "expected.csv").read_text().splitlines())
    line = next(line for line in lines if list(line.values())[:3] == ["te80-1", "10", "reciprocal"])
    network, mover = network_of(sweep.read(data / "orlib/capmst1.txt", "te80-1")), None
    for stage, name in zip(stages_of(sweep.Grid(criterion="reciprocal"), 81), ("pew", "plc"), strict=True):
        chunk, recipe = Chunk(stage, range(stage.units)), stage.recipe(network, 10, mover)
        costs = price(network, build(network, recipe, chunk.constructions))
        assert costs.min() == int(line[f"{name}_best"])
        assert sum(costs[owners].sum() for _, owners in chunk.points()) == int(line[f"{name}_sum"])
        mover = chunk.cheapest(costs)[0][8]
        assert recipe.movers[mover] == int(line["moving_vertex"])
