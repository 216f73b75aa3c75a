"""From a matrix as it was given to symmetric costs, in which a link that is missing costs infinity."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.problem.checks import VertexError

_ROWS_AT_ONCE = 128
_RELATIVE_ROUNDING = 1e-6
_ZEROS_EXAMINED = 200
_MERGES = {"min": np.minimum, "max": np.maximum, "mean": lambda a, b: a / 2 + b / 2}
MISSING_HINT = "If some links do not exist, give --missing forbid or --missing route"


@dataclass(frozen=True)
class LinkRules:
    """What the user said of absent links, and of two directions that differ."""

    missing: str | None = None
    no_link: float | None = None
    symmetrize: str | None = None

    def __post_init__(self) -> None:
        if self.missing not in (None, "forbid", "route"):
            raise InputError(f"missing is 'forbid' or 'route', not {self.missing!r}")
        if self.symmetrize not in (None, *_MERGES):
            raise InputError(f"symmetrize is one of {listing(_MERGES)}, not {self.symmetrize!r}")
        if not (self.no_link is None or isinstance(self.no_link, numbers.Real)):
            raise InputError(f"the cost that stands for no link must be a number, not {self.no_link!r}")


def _blocks(costs: np.ndarray) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(costs), _ROWS_AT_ONCE))


def _first(costs: np.ndarray, ids: Sequence[str], some: slice, mask: np.ndarray) -> tuple[int, int, str]:
    i, j = np.argwhere(mask)[0] + (some.start, 0)
    return i, j, f"the cost from {ids[i]!r} to {ids[j]!r} (row {i + 1}, column {j + 1}) is {costs[i, j]:g}"


def _mark_absent(costs: np.ndarray, ids: Sequence[str], rules: LinkRules) -> None:
    for some in _blocks(costs):
        block = costs[some]
        absent = np.isnan(block) | (block == np.inf)
        if rules.no_link is not None:
            absent |= block == rules.no_link
        np.fill_diagonal(absent[:, some.start :], False)
        if (negative := (block < 0) & ~absent).any():
            raise InputError(f"{_first(costs, ids, some, negative)[2]}: a cost must not be negative")
        if absent.any() and not rules.missing:
            raise InputError(f"{_first(costs, ids, some, absent)[2]}, so that link is missing. {MISSING_HINT}")
        block[absent] = np.inf


def clean_costs(costs: np.ndarray, ids: Sequence[str], name: str, rules: LinkRules, slack: float = 0) -> None:
    """Check a matrix and make it symmetric, in place. Pairs within rounding or `slack` become the smaller."""
    np.fill_diagonal(costs, 0)
    _mark_absent(costs, ids, rules)
    merge: Any = _MERGES[rules.symmetrize or "min"]
    pairs, widest = 0, 0.0
    for some in _blocks(costs):
        block, mirror = costs[some], costs[:, some].T.copy()
        if (differs := block != mirror).any():
            gap = np.abs(np.subtract(block, mirror, where=differs, out=np.zeros_like(block)))
            if not rules.symmetrize and (bad := gap > slack + _RELATIVE_ROUNDING * np.minimum(block, mirror)).any():
                i, j, text = _first(costs, ids, some, bad)
                raise VertexError(
                    f"the matrix is asymmetric: {text}, and the way back costs {costs[j, i]:g}. "
                    "Choose one cost for both directions with --symmetrize min, max or mean",
                    i,
                    j,
                )
            block[differs] = merge(block, mirror)[differs]
            costs[:, some] = block.T
            pairs, widest = pairs + int(np.count_nonzero(np.triu(differs, some.start))), max(widest, gap.max())
        block += 0.0  # Clears the sign of -0.
    if pairs:
        taken = {"min": "smaller", "max": "larger", "mean": "mean"}[rules.symmetrize or "min"]
        notes.warning(
            f"{name}: not quite symmetric ({pairs:,} pairs differ, by up to {widest:g}); took the {taken} of each pair"
        )


def note_suspect_zeros(costs: np.ndarray, ids: Sequence[str], name: str) -> None:
    """Two sites in one place have the same costs to all others. A zero between any other two is suspect."""
    for some in _blocks(costs):
        for i, j in np.add(np.argwhere(np.triu(costs[some] == 0, some.start + 1))[:_ZEROS_EXAMINED], (some.start, 0)):
            if not np.allclose(costs[i], costs[j]):
                notes.warning(
                    f"{name}: took zeros, such as that from {ids[i]!r} to {ids[j]!r}, for free links. If they "
                    "stand for no link, give --no-link 0 with --missing forbid or --missing route"
                )
                return


def lacks_links(costs: np.ndarray) -> bool:
    return bool(costs.max() == np.inf)


def require_connected(links: np.ndarray, ids: Sequence[str], roots: Sequence[int]) -> None:
    reached, waiting = np.isin(np.arange(len(links)), roots), list(roots)
    while waiting:
        fresh = np.flatnonzero((links[waiting.pop()] < np.inf) & ~reached)
        reached[fresh] = True
        waiting += fresh.tolist()
    if not reached.all():
        cut_off = listing((repr(ids[v]) for v in np.flatnonzero(~reached).tolist()), most=5)
        raise InputError(f"there is no feasible tree, since no links lead from a root to {cut_off}")


def _graph(links: np.ndarray) -> Any:
    from scipy.sparse import csgraph

    return csgraph.csgraph_from_dense(links, null_value=np.inf)


def routed_costs(links: np.ndarray) -> np.ndarray:
    """The links' own costs, and the shortest path's in place of each missing one."""
    from scipy.sparse import csgraph

    costs = csgraph.dijkstra(_graph(links))
    for some in _blocks(costs):  # The two directions add up in opposite orders, and so round differently.
        costs[some] = np.where(links[some] < np.inf, links[some], np.minimum(costs[some], costs[:, some].T))
    return costs


def routes(links: np.ndarray, starts: Sequence[int], ends: Sequence[int]) -> list[list[int]]:
    """The vertices along each link, from its start to its end."""
    from scipy.sparse import csgraph

    graph, paths = _graph(links), []
    for start, end in zip(starts, ends, strict=True):
        path = [start, end]
        if links[start, end] == np.inf:
            onward, path = csgraph.dijkstra(graph, indices=end, return_predecessors=True)[1], [start]
            while path[-1] != end:
                path.append(int(onward[path[-1]]))
        paths.append(path)
    return paths
