"""A block of threads, as Python threads. Every lane of a warp must reach each call that involves the others."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

WARP = 8
"""Few, since each lane is a Python thread."""

running = threading.local()
"""The calling thread's `block` and its `number` there."""


class Block:
    """What the threads of one block share."""

    def __init__(self, number: int, threads: int, shared_bytes: int) -> None:
        self.number, self.memory = number, np.zeros(shared_bytes, np.uint8)
        self.barrier = threading.Barrier(threads)
        self.warps = [threading.Barrier(WARP) for _ in range(0, threads, WARP)]
        self.posted: list[list[Any]] = [[None] * threads for _ in range(2)]

    def run(self, thread: int, kernel: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        running.block, running.number, running.turn = self, thread, 0
        try:
            with np.errstate(all="ignore"):
                kernel(*arguments)
        except threading.BrokenBarrierError:
            pass  # Another thread has the cause.
        except BaseException:
            for barrier in self.barrier, *self.warps:
                barrier.abort()
            raise


def wait_for_warp() -> None:
    running.block.warps[running.number // WARP].wait()


def values_of_team(value: Any, lanes: int) -> list[Any]:
    running.turn ^= 1  # Two boards in turn, so that a fast lane overwrites nothing that a slow one still reads.
    board, first = running.block.posted[running.turn], running.number // lanes * lanes
    board[running.number] = value
    wait_for_warp()
    return board[first : first + lanes]
