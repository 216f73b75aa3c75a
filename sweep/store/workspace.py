"""Each thread's buffers for writing row groups, which grow as needed and are kept."""

import operator
import threading

import numpy as np

from pew_kernels.recording import groups, pages, thrift
from pew_kernels.recording.bodies import QUICK, USUAL, new_zstd, packed_room


class _Workspace(threading.local):
    def __init__(self) -> None:
        self.zstd, self._context = new_zstd(USUAL)
        self.quick_zstd, self._quick_context = new_zstd(QUICK)
        self._sizes = (0, 0, 0, 0, 0)

    def group(self, count: int, columns: int, rows: int, known_bytes: int, list_bytes: int = 0) -> groups.Group:
        """For `count` row groups, each with up to this many rows, and bytes of dictionaries and of parents."""
        asked = count, columns, rows, known_bytes, list_bytes
        if any(map(operator.gt, asked, self._sizes)):
            self._sizes = tuple(map(max, asked, self._sizes))  # type: ignore[assignment]
            self._group = self._made(*self._sizes)
        return self._group

    def _made(self, count: int, columns: int, rows: int, known_bytes: int, list_bytes: int) -> groups.Group:
        page = pages.BYTES_A_ROW * rows + 64
        plain = (columns + 2) * page + known_bytes + list_bytes
        one_group = packed_room(plain) + columns * (thrift.HEADER_BYTES + 2 * packed_room(0))
        return groups.Group(
            content=np.empty(groups.ENOUGH_BYTES + one_group, np.uint8),
            columns=np.zeros(count * columns, thrift.COLUMN),
            cursor=np.zeros(1, groups.CURSOR),
            page=np.empty(page + list_bytes, np.uint8),
            packed=np.empty(packed_room(page + list_bytes + known_bytes), np.uint8),
            codes=np.empty(rows, np.int32),
            numbers=np.empty(rows, np.int64),
            table=np.empty(4 * rows, np.int32),
            zstd=self.zstd,
        )


workspace = _Workspace()
