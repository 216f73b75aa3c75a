"""Random instances that are given by coordinates, in the shapes that trouble a spatial search."""

import numpy as np
from hypothesis import strategies as st

import sweep
from pew_kernels.spatial.builder import SpatialBuilder
from pew_kernels.trees import price
from sweep.problem.instance import spatial_network
from sweep.problem.network import network_of
from tests import literal
from tests.support import literal_trees

SHAPES = ("uniform", "lattice", "coincident", "collinear", "clusters", "outlier")
METRICS = (
    *("euclidean", "euclidean:nearest", "euclidean:up", "euclidean:down", "manhattan:nearest", "maximum:nearest"),
    *("att:up", "great-circle", "geo:next"),
)


def _places(size, shape, axes, random):
    """Within 80 of zero, so that they can be degrees too."""
    if shape in ("lattice", "coincident"):
        return random.integers(3 if shape == "coincident" else 2 + size**0.5, size=(size, axes)) % 80 * 1.0
    if shape == "collinear":
        return random.integers(-40, 40, (size, 1)) * np.array([1.0, 0.5, 0])[:axes]
    if shape == "clusters":
        middles = random.uniform(-79, 79, (1 + size // 12, axes))
        return random.choice(middles, size) + random.uniform(-1, 1, (size, axes)) * 10 ** random.uniform(
            -9, 0, (size, 1)
        )
    places = random.uniform(-79, 79, (size, axes))
    return places if shape == "uniform" else np.where(np.arange(size)[:, None] == size // 2, places, places * 1e-7)


def random_sites(terminals, shape="uniform", metric="euclidean", seed=0, demands=(1, 1), roots=1, axes=None):
    random, size = np.random.default_rng(seed), terminals + roots
    is_on_earth = metric.startswith("g")
    places = _places(size, shape, axes or (2 if is_on_earth or seed % 4 else 3), random)
    places[:, 1] *= 4 if is_on_earth else 1  # Around the whole globe.
    return sweep.Instance.from_coordinates(
        places,
        metric=metric,
        roots=random.choice(size, roots, replace=False).tolist(),
        demands=random.integers(demands[0], demands[1] + 1, size),
        name="sites",
    )


@st.composite
def cases(draw, sizes, metrics=METRICS, axes=None):
    """The capacities run from the least possible to one that holds everything."""
    terminals, demands = draw(sizes), draw(st.sampled_from([(1, 1), (1, 1), (0, 1), (0, 0), (1, 3), (0, 50)]))
    about = (draw(st.sampled_from(each)) for each in (SHAPES, metrics, range(1000), [demands], [1, 1, 2, 20]))
    instance = random_sites(terminals, *about, axes=axes)
    heaviest = max(1, int(instance.demands.max()))
    return instance, heaviest * draw(st.sampled_from([1, 2, 4, 11, 11, terminals + 1]))


def literal_parents(instance, capacity, stage, constructions):
    dense = network_of(instance)
    with_one_root = sweep.Instance.from_matrix(dense.costs, root=dense.root, demands=dense.demands)
    return literal_trees(with_one_root, capacity, stage, constructions)


def compare_with_literal(instance, capacity, stage, constructions):
    network, dense = spatial_network(instance), network_of(instance)
    expected = literal_parents(instance, capacity, stage, constructions)
    parents = SpatialBuilder(network).build(stage.recipe(network, capacity), constructions)
    assert parents.tolist() == expected
    assert price(network, parents).tolist() == [literal.cost(dense.costs, parent) for parent in expected]
