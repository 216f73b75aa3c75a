"""What the CUDA back ends share: cutting a batch into launches that fit, and their errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pew_kernels.problem import Recipe
from pew_kernels.trees import first_twins
from sweep.backends.base import Built, LargeLaunch, Wanted
from sweep.backends.launch_size import LaunchSize
from sweep.errors import InputError, SweepError


class DeviceFullError(InputError):
    pass


def spread_over(costs: np.ndarray, count: int) -> np.ndarray:
    """The places of the cheapest construction of a launch, and of up to so many others."""
    return np.array(sorted({int(costs.argmin()), *range(len(costs) - 1, -1, -len(costs) // count)}))


class LaunchingBackend:
    name = "cuda"
    device: str
    large_launch: LargeLaunch | None = None
    _gpu: Any
    _size: LaunchSize

    def _launch(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int]) -> Built:
        raise NotImplementedError

    def _require_agreement(self, constructions: np.ndarray, are_wrong: np.ndarray) -> None:
        if are_wrong.any():
            raise SweepError(
                f"{self.device} and the CPU disagree on construction {constructions[are_wrong][0]}, so its launch was "
                "not stored. Report this with the output of `pew-sweep doctor`, and resume with --backend cpu"
            )

    def _in_halves(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int]) -> Built:
        if len(starts) == 2:
            return _merged(_joined(*(self.build(recipe, half, wanted) for half in np.array_split(constructions, 2))))
        middle = len(starts) // 2
        cut = starts[middle]
        return _joined(
            self.build(recipe, constructions[:cut], wanted, starts[: middle + 1]),
            self.build(recipe, constructions[cut:], wanted, [start - cut for start in starts[middle:]]),
        )

    def build(self, recipe: Recipe, constructions: np.ndarray, wanted: Wanted, starts: Sequence[int] = ()) -> Built:
        starts = starts or (0, len(constructions))
        while len(constructions) <= self._size.most:
            with self._size.attempt(len(constructions)):
                return self._launch(recipe, constructions, wanted, starts)
            self._gpu.release_memory()
        return self._in_halves(recipe, constructions, wanted, starts)


def _joined(first: Built, second: Built) -> Built:
    """As two batches of one launch."""
    tree_of = np.r_[first.tree_of, np.where(second.tree_of < 0, -1, second.tree_of + len(first.places))]
    places = np.r_[first.places, len(first.costs) + second.places]
    return Built(np.r_[first.costs, second.costs], tree_of, places, np.vstack([first.parents, second.parents]))


def _merged(built: Built) -> Built:
    """As one batch."""
    distinct, numbers = np.unique(first_twins(built.parents), return_inverse=True)
    tree_of = np.append(numbers, -1).astype(np.int32)[built.tree_of]
    return Built(built.costs, tree_of, built.places[distinct], built.parents[distinct])
