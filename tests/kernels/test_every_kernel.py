"""Each CPU kernel once, and the check that it must pass before use. `scripts.other_cpus` runs this under emulation."""

import time

import numpy as np
import pytest

import sweep
from pew_kernels.compiling import cache
from pew_kernels.cpu import builder
from pew_kernels.cpu.merging.seats import LOAD_KINDS
from sweep.backends import trial
from sweep.plan.stage import stages_of
from tests import formulas, literal, sites
from tests.kernels.test_cpu import compare_with_literal
from tests.support import KINDS, literal_tree, literal_trees, random_instance, rows_with_trees


@pytest.mark.parametrize("scheme", ["grow", "merge"])
@pytest.mark.parametrize(("terminals", "max_demand"), [(7, 1), (19, 5), (35, 1), (37, 3)])
def test_both_kernels_under_formulas_with_every_term(scheme, terminals, max_demand):
    formula = formulas.layered(scheme, np.random.default_rng(terminals), with_load=terminals < 20)
    for seed, kind in enumerate(KINDS[:3]):
        stage = stages_of(formulas.grid_for(scheme, formula, span=seed == 1, seed=seed), terminals + 1)[-(seed % 2)]
        compare_with_literal(random_instance(terminals, kind, seed, max_demand), 7, stage, stage.indices(range(2)))


@pytest.mark.parametrize("scheme", ["grow", "merge"])
@pytest.mark.parametrize("metric", ["euclidean", "maximum:nearest", "great-circle"])
def test_the_kernels_without_a_matrix(scheme, metric):
    formula = formulas.layered(scheme, np.random.default_rng(len(metric)))
    instance = sites.random_sites(35, "clusters", metric, seed=1, demands=(0, 3), roots=2)
    stage = stages_of(formulas.grid_for(scheme, formula, span=metric != "euclidean", seed=1), 36)[-1]
    sites.compare_with_literal(instance, 9, stage, stage.indices(range(2)))


@pytest.mark.parametrize(("criterion", "terminals"), [("negated", 12), ("savings", 40)])
def test_a_store_has_the_literal_trees(tmp_path, criterion, terminals):
    instance, grid = random_instance(terminals, "tied", 0, 3), sweep.Grid(criterion=criterion, sample=2, span=True)
    sweep.run(instance, 9, grid=grid, out=tmp_path, backend="cpu", workers=1)
    for row in rows_with_trees(tmp_path):
        assert row["parent"] == literal_tree(instance, 9, row, grid)
        assert row["cost"] == literal.cost(instance.costs, row["parent"])


TRIALS = [
    pytest.param(which, marks=[pytest.mark.slow] * (which.has_load or which.partners > 1)) for which in trial.CHECKSUMS
]


@pytest.mark.parametrize("which", TRIALS, ids=lambda which: "-".join(map(str, which)))
def test_the_checks_expect_the_literal_trees(which):
    instance, stage, constructions = which.job()
    trees = literal_trees(instance, trial.CAPACITY, stage, constructions)
    assert trial.checksum(np.array(trees)) == trial.CHECKSUMS[which] and len(set(map(tuple, trees))) > 4
    kernel = builder.Kernel(which.scheme, True, which.has_equal_demands, which.has_load, which.partners)
    for load_kind in LOAD_KINDS if which.scheme == "merge" else [""]:
        assert trial._passes(kernel._replace(load_kind=load_kind), which)
    assert which.has_equal_demands or trial._passes(kernel._replace(is_dense=False), which)
    assert trial._passes(builder.Kernel(which.scheme, is_dense=False, is_spatial=True), which)


@pytest.mark.parametrize("fault", ["wrong", "endless"])
def test_no_tree_of_a_faulty_kernel_is_stored(monkeypatch, tmp_path, fault):
    def construct(*given):
        given[-1][:] = np.r_[-1, np.zeros(given[-1].shape[1] - 1)]  # A star is feasible, so only the check can tell.
        time.sleep(fault == "endless")

    load = cache.load
    monkeypatch.setattr(builder.merging_dense, "construct", construct)
    monkeypatch.setattr(cache, "load", lambda name, key: None if name == "trial" else load(name, key))
    monkeypatch.setattr(trial, "_is_sound", trial._is_sound.__wrapped__)
    monkeypatch.setattr(trial, "_PATIENT_POLLS", 3)
    with pytest.raises(sweep.SweepError, match="failed its check"):
        sweep.run(
            sweep.generate(15), 5, grid=sweep.Grid(criterion="savings", span=False, sample=3), out=tmp_path, workers=1
        )
    assert not len(sweep.open_store(tmp_path).dataset().to_table())
