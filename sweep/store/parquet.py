"""Row groups, as our own writer lays them out, since a library pays for every value.

They use only what the first version of the format has: one data page for each column of a row group, plain or
dictionary values, and run lengths.
"""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pew_kernels.recording import thrift

ENCODINGS = {
    "PLAIN": thrift.PLAIN,
    "PLAIN_DICTIONARY": thrift.DICTIONARY,
    "RLE": thrift.RLE,
    "DELTA_BINARY_PACKED": 5,
    "RLE_DICTIONARY": 8,
}
_CODECS = {"UNCOMPRESSED": 0, "SNAPPY": 1, "ZSTD": thrift.ZSTD}
_PACKED = {"INT32": "<i", "INT64": "<q", "DOUBLE": "<d"}


class RowGroups(NamedTuple):
    """One or more, as they lie in a file."""

    rows: list[int]
    content: Any
    columns: np.ndarray
    """A `thrift.COLUMN` for each column of each."""
    texts: tuple[bytes, ...]
    """What the first columns hold in every row, where that is text."""

    @property
    def last_columns(self) -> np.ndarray:
        return self.columns.reshape(len(self.rows), -1)[:, -1]

    def between(self, start: int, end: int) -> "RowGroups":
        width, sizes = len(self.columns) // len(self.rows), self.columns["size"]
        content = memoryview(self.content)[sizes[: start * width].sum() : sizes[: end * width].sum()]
        return RowGroups(self.rows[start:end], content, self.columns[start * width : end * width], self.texts)


def _copied_bounds(column: Any) -> tuple[int, int, int, int]:
    """As `thrift.COLUMN` has them."""
    known = column.statistics
    if known is None or not known.has_min_max:
        return (thrift.NO_STATISTICS, 0, 0, 0) if known is None else (thrift.ONLY_NULLS, known.null_count, 0, 0)
    if not (form := _PACKED.get(column.physical_type)):
        return thrift.TEXT, known.null_count, 0, 0
    least, most = (int.from_bytes(struct.pack(form, x), "little", signed=True) for x in (known.min_raw, known.max_raw))
    return struct.calcsize(form), known.null_count, least, most


def copied_group(metadata: Any, read: Callable[[int, int], bytes]) -> RowGroups:
    """A row group of an existing file, from pyarrow's metadata."""
    found = [metadata.column(k) for k in range(metadata.num_columns)]
    firsts = [column.dictionary_page_offset or column.data_page_offset for column in found]
    content = read(firsts[0], firsts[-1] + found[-1].total_compressed_size - firsts[0])
    described, texts, pieces = [], [], []
    for column, first in zip(found, firsts, strict=True):
        encodings, bounds = sum({1 << ENCODINGS[name] for name in column.encodings}), _copied_bounds(column)
        sizes = column.data_page_offset - first, column.total_compressed_size, column.total_uncompressed_size
        described.append((column.num_values, _CODECS[column.compression], encodings, *sizes, *bounds))
        texts.append(column.statistics.min_raw if bounds[0] == thrift.TEXT else b"")
        pieces.append(content[first - firsts[0] :][: column.total_compressed_size])
    return RowGroups([metadata.num_rows], b"".join(pieces), np.array(described, thrift.COLUMN), tuple(texts))


def with_last_column(group: RowGroups, last: RowGroups) -> RowGroups:
    """Of a single row group."""
    content = b"".join([group.content[: len(group.content) - group.columns["size"][-1]], last.content])
    return group._replace(content=content, columns=np.concatenate([group.columns[:-1], last.columns]))
