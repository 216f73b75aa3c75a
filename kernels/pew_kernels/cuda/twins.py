"""The words that kernels are written in, in plain Python, with a thread for each of the device's.

A word is an integer and a vector is a NumPy array. Every lane of a warp must reach each call that involves the others.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

WARP = 8
"""Few, since each lane is a Python thread."""

_own = threading.local()
_atomic = threading.Lock()


class Pointer(NamedTuple):
    memory: np.ndarray
    offset: int

    def cell(self, kind: str, offset: int) -> np.ndarray:
        start, size = self.offset + offset, np.dtype(kind).itemsize
        if not 0 <= start <= len(self.memory) - size:
            raise IndexError(f"byte {start} is out of bounds")
        return self.memory[start : start + size].view(kind)


class Block:
    """What the threads of one block share."""

    def __init__(self, number: int, threads: int, shared_bytes: int) -> None:
        self.number, self.memory = number, np.zeros(shared_bytes, np.uint8)
        self.barrier, self.warps = (
            threading.Barrier(threads),
            [threading.Barrier(WARP) for _ in range(0, threads, WARP)],
        )
        self.posted: list[list[Any]] = [[None] * threads for _ in range(2)]

    def run(self, thread: int, kernel: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        _own.block, _own.thread, _own.turn = self, thread, 0
        try:
            with np.errstate(all="ignore"):
                kernel(*arguments)
        except threading.BrokenBarrierError:
            pass  # Another thread has the cause.
        except BaseException:
            for barrier in self.barrier, *self.warps:
                barrier.abort()
            raise


def thread_number() -> int:
    return _own.thread


def block_number() -> int:
    return _own.block.number


def block_size() -> int:
    return _own.block.barrier.parties


def sync_block() -> None:
    _own.block.barrier.wait()


def sync_warp() -> None:
    _own.block.warps[_own.thread // WARP].wait()


def _of_team(value: Any, lanes: int) -> list[Any]:
    _own.turn ^= 1  # Two boards in turn, so that a fast lane overwrites nothing that a slow one still reads.
    board, first = _own.block.posted[_own.turn], _own.thread // lanes * lanes
    board[_own.thread] = value
    sync_warp()
    return board[first : first + lanes]


def ballot(test: bool) -> int:
    """A bit for each lane of the warp whose test holds."""
    return sum(bool(holds) << lane for lane, holds in enumerate(_of_team(test, WARP)))


def team_lowest(lanes: int, has_redux: bool) -> Any:
    """Make a function that gives the least value in each team of this many lanes."""
    return lambda value: min(_of_team(value, lanes))


word = index = int
lesser = np.minimum


def bits(x: Any) -> Any:
    return np.asarray(x, np.float32).view(np.int32)[()]


def as_float(x: Any) -> Any:
    return np.asarray(x, np.int32).view(np.float32)[()]


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(mask, chosen, otherwise)[()]


def lowest(vector: Any) -> Any:
    return np.min(vector)


def some(mask: Any) -> bool:
    return bool(np.any(mask))


def first_where(mask: Any, values: Any) -> Any:
    """The mask must hold somewhere."""
    return np.atleast_1d(values)[np.argmax(mask)]


def highest_bit(x: int) -> int:
    return int(x).bit_length() - 1


def address(array: np.ndarray) -> Pointer:
    return Pointer(array.reshape(-1).view(np.uint8), 0)


def shared_memory() -> Pointer:
    return Pointer(_own.block.memory, 0)


def advance(pointer: Pointer, count: int, stride: int) -> Pointer:
    """`count` times `stride` bytes further on. Neither is negative."""
    return Pointer(pointer.memory, pointer.offset + int(count) * int(stride))


def _value(cells: list[np.ndarray]) -> Any:
    values = np.concatenate(cells)
    values = values if values.dtype.kind == "f" else values.astype(np.int64)
    return values if len(values) > 1 else values[0]


def reader(kind: str, *offsets: int) -> Any:
    """Make a function that reads the values at these bytes past a pointer. `kind` is i4, f4, u2 or u1."""
    return lambda pointer: _value([pointer.cell(kind, offset) for offset in offsets])


def gatherer(kind: str, *offsets: int) -> Any:
    """As `reader`, with each value taken from a row of its own."""
    return lambda pointer, rows, stride: _value(
        [advance(pointer, row, stride).cell(kind, at) for row, at in zip(np.atleast_1d(rows), offsets, strict=True)]
    )


def records(pointer: Pointer, rows: Any) -> tuple[Any, ...]:
    """The four words of each row's 16-byte record."""
    return tuple(gatherer("i4", *[field] * np.size(rows))(pointer, rows, 16) for field in range(0, 16, 4))


def writer(kind: str, *offsets: int) -> Any:
    def write(pointer: Pointer, values: Any) -> None:
        for offset, value in zip(offsets, np.broadcast_to(values, len(offsets)).astype(kind), strict=True):
            pointer.cell(kind, offset)[0] = value

    return write


def compare_and_swap(words: Pointer, place: int, expected: int, value: int) -> int:
    with _atomic:
        cell = words.cell("i4", 4 * int(place))
        old = int(cell[0])
        cell[0] = value if old == expected else old
    return old


def atomic_min(words: Pointer, place: int, value: int) -> None:
    with _atomic:
        cell = words.cell("i4", 4 * int(place))
        cell[0] = min(cell[0], value)
