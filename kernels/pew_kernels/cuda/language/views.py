"""Memory seen through a layout, in plain Python. Indexing and attributes load and store as they do in a kernel."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.cuda.language.layouts import Array, Columns, Rows, Values, field_of


class Place(NamedTuple):
    memory: np.ndarray
    offset: Any
    """In bytes. A vector of them takes each value from a place of its own."""
    layout: Any
    pitch: int = 0
    """The bytes between `Rows`, or the length of `Columns`."""

    def element(self, index: Any) -> "Place":
        stride = self.pitch if isinstance(self.layout, Rows) else self.layout.element.size
        return Place(self.memory, self.offset + np.int64(index) * stride, self.layout.element)

    def field(self, name: str) -> "Place":
        if (field := field_of(self.layout, name)) is None:
            raise AttributeError(name)
        if isinstance(self.layout, Columns):
            return Place(self.memory, self.offset + field.offset * self.pitch, Array(field.layout))
        return Place(self.memory, self.offset + field.offset, field.layout)

    def cells(self) -> list[np.ndarray]:
        starts, size = (self.offset + np.array(self.layout.offsets)).tolist(), np.dtype(self.layout.kind).itemsize
        if min(starts) < 0 or max(starts) + size > len(self.memory):
            raise IndexError(f"bytes {starts} are out of bounds")
        return [self.memory[start : start + size].view(self.layout.kind) for start in starts]

    def load(self) -> Any:
        if not isinstance(self.layout, Values):
            return View(self)
        values = np.concatenate(self.cells())
        values = values if values.dtype.kind == "f" else values.astype(np.int64)
        return values if len(values) > 1 else values[0]

    def store(self, values: Any) -> None:
        cells = self.cells()
        for cell, value in zip(cells, np.broadcast_to(values, len(cells)).astype(self.layout.kind), strict=True):
            cell[0] = value


class View:
    _place: Place

    def __init__(self, place: Place) -> None:
        vars(self)["_place"] = place

    def __getitem__(self, index: Any) -> Any:
        return self._place.element(index).load()

    def __setitem__(self, index: Any, values: Any) -> None:
        self._place.element(index).store(values)

    def __getattr__(self, name: str) -> Any:
        return self._place.field(name).load()

    def __setattr__(self, name: str, values: Any) -> None:
        self._place.field(name).store(values)


def place_of(source: np.ndarray | View) -> Place:
    if isinstance(source, View):
        return source._place
    return Place(source.reshape(-1).view(np.uint8), 0, Rows(None), source.strides[0])
