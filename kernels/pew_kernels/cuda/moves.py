"""A stage's PLC moves on the device, each computed and uploaded once."""

import threading
from typing import Any

import numpy as np

from pew_kernels.cuda.mappings import Moved
from pew_kernels.problem import DenseNetwork, Recipe
from pew_kernels.rules.plc import moved_rows

_SHARE_OF_MEMORY = 4
_BYTES_AT_ONCE = 1 << 24


class MoveStore:
    """A vertex's moves are added when a launch first meets one of them. Threads can share it.

    Where all of them would take too much of the device's memory, each launch brings its own.
    """

    def __init__(self, device: Any, network: DenseNetwork, mapping: Any, recipe: Recipe) -> None:
        self._device, self._network, self._mapping, self._recipe = device, network, mapping, recipe
        self._turns, self._lock = recipe.move_count // len(recipe.movers), threading.Lock()
        self._is_stored, example = np.zeros(len(recipe.movers), bool), self._made(np.arange(1))
        self._move_bytes = sum(array.nbytes for array in example)
        fits = _SHARE_OF_MEMORY * recipe.move_count * self._move_bytes <= device.free_bytes()
        self._arrays = tuple(device.empty((recipe.move_count, *each.shape[1:]), each.dtype) for each in example if fits)

    def _made(self, moves: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._mapping.move_arrays(*moved_rows(self._network, self._recipe, moves))

    def _store(self, movers: np.ndarray) -> None:
        step = max(1, _BYTES_AT_ONCE // self._move_bytes)
        for together in np.split(movers, np.flatnonzero(np.diff(movers) > 1) + 1):
            end = (together[-1] + 1) * self._turns
            for start in range(together[0] * self._turns, end, step):
                for target, values in zip(
                    self._arrays, self._made(np.arange(start, min(end, start + step))), strict=True
                ):
                    self._device.fill(target[start : start + len(values)], values)
        self._device.wait()
        self._is_stored[movers] = True

    def for_launch(self, moves: np.ndarray) -> Moved:
        """`moves` ascend."""
        upload = self._device.upload
        if not self._arrays:
            return Moved(tuple(map(upload, self._made(moves))), upload(np.arange(len(moves), dtype=np.int32)))
        movers = moves // self._turns
        if not self._is_stored.take(movers).all():
            with self._lock:
                if len(lacking := np.unique(movers[~self._is_stored[movers]])):
                    self._store(lacking)
        return Moved(self._arrays, upload(moves.astype(np.int32)))
