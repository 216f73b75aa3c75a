"""Random cases, and views of a store that use none of the product's code."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.dataset
from hypothesis import strategies as st

import sweep
from pew_kernels.numbering import indexing
from scripts.loopback import environment
from sweep.problem.network import network_of
from tests import literal

TOP = Path(__file__).parents[1]
WEIGHTS = ("b1", "b2", "b3", "b4", "b5", "b6", "alpha", "beta")
PARAMETERS = (*WEIGHTS, "moving_vertex", "plc_angle", "plc_radius")
KINDS = ("real", "coincident", "tied", "zeros", "star", "unmetric")
SMALL_GRID = {"weights": "0,1", "b3": "0", "alpha": "0.3,1", "angles": "0,1.5", "radii": "0.6"}
SMALL_OPTIONS = [word for name, value in SMALL_GRID.items() for word in (f"--{name}", value)]
COMMAND = [sys.executable, "-m", "sweep"]


def random_instance(terminals, kind="real", seed=0, max_demand=1, name="random", least_demand=1):
    random, size = np.random.default_rng(seed), terminals + 1
    root = int(random.integers(size))
    if kind in ("real", "coincident"):
        points = random.random((size, 2)) * 100 if kind == "real" else random.integers(4, size=(size, 2))
        costs = np.linalg.norm(points[:, None] - points, axis=2)
    else:
        low, high = {"tied": (1, 5), "zeros": (0, 2), "star": (5, 9), "unmetric": (1, 1000)}[kind]
        costs = np.triu(random.integers(low, high, (size, size)), 1).astype(float)
        costs += costs.T
        if kind == "star":
            costs[root] = costs[:, root] = random.integers(1, 7, size)
    demands = random.integers(least_demand, max_demand + 1, size)
    return sweep.Instance.from_matrix(costs, root=root, demands=demands, name=name)


@st.composite
def cases(draw, most=20, kinds=KINDS, least_demands=(1,)):
    terminals, max_demand = draw(st.integers(1, most)), draw(st.sampled_from([1, 1, 3, 50]))
    least = draw(st.sampled_from(least_demands))
    instance = random_instance(
        terminals, draw(st.sampled_from(kinds)), draw(st.integers(0, 999)), max_demand, least_demand=least
    )
    heaviest = max(1, int(instance.demands.max()))
    return instance, draw(
        st.sampled_from([heaviest, heaviest + 1, 2 * heaviest, 4 * heaviest, heaviest * terminals + 1])
    )


def literal_tree(instance, capacity, row, grid=None):
    problem = instance.costs, instance.demands, instance.root, capacity
    move = [row.get(name) for name in PARAMETERS[-3:]]
    if row["criterion"] == "savings" or (grid and grid.merge):
        score = literal.formula_score(grid.merge or literal.SAVINGS, row, capacity)
        parent = literal.merge(*problem, score, grid.partners)
    elif row["criterion"] == "custom":
        parent = literal.grow(*problem, literal.formula_score(grid.grow, row, capacity), *move)
    else:
        parent = literal.grow(*problem, literal.pew_score(row["criterion"], [row[name] for name in WEIGHTS]), *move)
    return literal.span(instance.costs, instance.root, parent) if grid and grid.span else parent


def literal_trees(instance, capacity, stage, constructions):
    movers = stage.recipe(network_of(instance), capacity).movers
    points = (stage.parameters(movers, column) for column in indexing.first_digits(stage.axes, constructions).T)
    return [literal_tree(instance, capacity, {"criterion": stage.criterion, **point}, stage.grid) for point in points]


def table(store, name="runs"):
    return pyarrow.dataset.dataset(f"{store}/{name}", partitioning="hive").to_table()


def contents(store):
    """Both datasets in a fixed order."""
    runs, trees = table(store), table(store, "trees")
    run_keys, tree_keys = runs.column_names[:-2], ("instance", "capacity", "tree_id")
    return runs.sort_by([(key, "ascending") for key in run_keys]), trees.sort_by(
        [(key, "ascending") for key in tree_keys]
    )


def rows_with_trees(store):
    parents = {
        (row["instance"], row["capacity"], row["tree_id"]): row["parent"] for row in table(store, "trees").to_pylist()
    }
    return [
        {**row, "parent": None if row["tree_id"] is None else parents[row["instance"], row["capacity"], row["tree_id"]]}
        for row in table(store).to_pylist()
    ]


def copy_kernel_sources(folder):
    """Puts the package of kernels into `folder`, with nothing compiled, and returns the folder."""
    shutil.copytree(TOP / "kernels/pew_kernels", folder / "pew_kernels", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def in_own_process(*arguments, **variables):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, env=environment(**variables), capture_output=True, text=True, timeout=300)


def untimed(report):
    """A report's tables, without the one column that differs from run to run."""
    return report | {"cases": report["cases"].drop_columns("build_seconds")}
