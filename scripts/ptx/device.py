"""A device for the real CUDA back end, whose launches execute their PTX on the CPU."""

import copy
import threading
from typing import Any

from pew_kernels.cuda.card import Card
from pew_kernels.cuda.compiler import ptx_of
from pew_kernels.cuda.host import HostDevice
from pew_kernels.cuda.variants import Launch, Variant
from scripts.ptx.launching import Work, execute
from scripts.ptx.resources import CARDS


class PtxDevice(HostDevice):
    """With `records`, `launches` has each one as (ptx, blocks, threads, shared bytes, arguments before it)."""

    def __init__(self, card: Card = CARDS["A100"], records: bool = False) -> None:
        self.name, self.card = f"the PTX executor, as sm_{card.architecture}", card
        self.work, self.constructions, self._records, self._lock = Work(), 0, records, threading.Lock()
        self.launches: list[tuple[Any, ...]] = []
        self.kernels: dict[Variant, tuple[str, Launch]] = {}

    def launch(self, launch: Launch, *arguments: Any) -> None:
        ptx = ptx_of(launch.variant, self.card.architecture, arguments)
        plain = tuple(tuple(item) if isinstance(item, tuple) else item for item in arguments)
        before = copy.deepcopy(plain) if self._records else ()
        work = execute(ptx, *launch[1:], *arguments)
        with self._lock:
            self.work, self.kernels[launch.variant] = self.work + work, (ptx, launch)
            self.constructions += len(arguments[-1]) if launch.variant.kind == "prepare" else 0
            self.launches += [(ptx, *launch[1:], before)] * self._records
