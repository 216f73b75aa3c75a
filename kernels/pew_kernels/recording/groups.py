"""Whole row groups of Parquet, several in one call: pages, compression, headers, and what the footer needs of them."""

from typing import Any, NamedTuple

import numpy as np

from pew_kernels.compiling.jit import boolean, helper, int64, lean_kernel, stay_apart, subroutine
from pew_kernels.cpu.simd import pointer, short_loop
from pew_kernels.recording import pages, thrift
from pew_kernels.recording.bodies import Body, Zstd, body_of, compressed, copy_bytes
from pew_kernels.recording.entries import Runs, column_stretches

_WORTH_COMPRESSING = 256
_MINUS_ZERO = -(1 << 63)
ENOUGH_BYTES = 1 << 23
"""A call begins no further row group once it has written so many."""

DICTIONARY = np.dtype([(name, np.int64) for name in ("start", "size", "entries", "bound_bytes", "bound")])
"""A column's values, among `Known.content`. A column without any is null throughout."""
CURSOR = np.dtype([("bytes", np.int64), ("column", np.int64)])


class Known(NamedTuple):
    """The columns whose values are known beforehand. The first `constants` have one value."""

    dictionaries: np.ndarray
    content: np.ndarray
    constants: int
    first_optional: int


class Group(NamedTuple):
    """Row groups as far as they are written, and scratch."""

    content: np.ndarray
    columns: np.ndarray
    cursor: np.ndarray
    page: np.ndarray
    packed: np.ndarray
    codes: np.ndarray
    numbers: np.ndarray
    table: np.ndarray
    zstd: Zstd


class Windows(NamedTuple):
    """For each row group, which rows it holds."""

    runs: np.ndarray
    skips: np.ndarray
    """The run's rows that come before the first."""
    rows: np.ndarray
    starts: np.ndarray
    """Its first place among the results, and last their count."""


class Ids(NamedTuple):
    """Tree ids, ascending. The rows and the trees have the same pages of them, so those are compressed once."""

    values: np.ndarray
    starts: np.ndarray
    """Where each row group's begin, and last their count."""
    packed: np.ndarray
    packed_starts: np.ndarray
    """The same for their compressed pages, which are empty until `pack` is called."""


class Results(NamedTuple):
    """For each entry of some windows, its rows there, its cost, and its place among the `ids` or -1."""

    counts: np.ndarray
    costs: np.ndarray
    tree_of: np.ndarray
    ids: Ids


@helper
def _nothing() -> Body:
    return Body(int64(0), int64(0))


@subroutine
def _add_page(group: Group, kind: int, plain: Body, ready: Body, count: int, encoding: int) -> None:
    stay_apart()
    cursor = group.cursor[0]
    column, body = group.columns[cursor.column], plain
    if column.codec:
        body = ready if ready.size else compressed(group.zstd, plain, body_of(group.packed, 0, len(group.packed)))
    header = thrift.page_header(pointer(group.content, cursor.bytes), kind, plain.size, body.size, count, encoding)
    copy_bytes(body_of(group.content, cursor.bytes + header, 0).address, body.address, body.size)
    column.size, column.plain_size = column.size + header + body.size, column.plain_size + header + plain.size
    cursor.bytes += header + body.size


@subroutine
def _add_column(group: Group, dictionary: Body, entries: int, data: Body, values: int, ready: Body) -> Any:
    """`ready` is its first page compressed, or empty. Return the column's description, which has no bounds yet."""
    stay_apart()
    cursor, encoding = group.cursor[0], thrift.DICTIONARY if entries else thrift.PLAIN
    column = group.columns[cursor.column]
    column.codec = thrift.ZSTD * (dictionary.size + data.size >= _WORTH_COMPRESSING)
    column.size = column.plain_size = column.nulls = 0
    column.values, column.encodings, column.bound_bytes = values, 1 << encoding | 1 << thrift.RLE, thrift.NO_STATISTICS
    if entries:
        _add_page(group, int64(thrift.DICTIONARY_PAGE), dictionary, ready, entries, encoding)
    column.data_start = column.size
    _add_page(group, int64(thrift.DATA_PAGE), data, _nothing() if entries else ready, values, encoding)
    cursor.column += 1
    return column


@subroutine
def _add_coded(
    group: Group,
    values: Body,
    entries: int,
    code: Any,
    count: Any,
    stretches: int,
    rows: int,
    optional: bool,
    ready: Body,
) -> Any:
    """From stretches of codes into the values. A negative code is null."""
    stay_apart()
    size, nulls = pages.encode_page(code, count, stretches, entries, optional, pointer(group.page, 0))
    column = _add_column(group, values, entries, body_of(group.page, 0, size), rows, ready)
    column.nulls, column.bound_bytes = nulls, thrift.NO_STATISTICS if entries else thrift.ONLY_NULLS
    return column


@subroutine
def _set_bounds(column: Any, numbers: Any, count: int, are_floats: bool) -> None:
    """No number is negative, so floats compare as their bits do. Parquet asks for a least zero as -0."""
    stay_apart()
    if count:
        least = most = numbers[0]
        for k in range(count):
            least, most = min(least, numbers[k]), max(most, numbers[k])
        column.bound_bytes, column.least, column.most = 8, _MINUS_ZERO if are_floats and not least else least, most


@helper
def _add_constant(group: Group, known: Known, k: int, rows: int) -> None:
    own, data = known.dictionaries[k], body_of(group.page, 0, pages.encode_constant(rows, pointer(group.page, 0)))
    column = _add_column(group, body_of(known.content, own.start, own.size), own.entries, data, rows, _nothing())
    column.bound_bytes, column.least, column.most = own.bound_bytes, own.bound, own.bound


@helper
def _add_parameter(group: Group, known: Known, k: int, stretches: int, rows: int) -> None:
    """From the stretches in the group's scratch. Without any, it is null."""
    own, code, count = known.dictionaries[k], pointer(group.codes, 0), pointer(group.numbers, 0)
    if not stretches:
        code[0], count[0], stretches = -1, rows, 1
    values, optional = body_of(known.content, own.start, own.size), k >= known.first_optional
    _add_coded(group, values, own.entries, code, count, stretches, rows, optional, _nothing())


@helper
def _add_costs(group: Group, results: Results, start: int, count: int, rows: int) -> None:
    distinct, codes = pointer(group.numbers, 0), pointer(group.codes, 0)
    found = pages.make_dictionary(pointer(results.costs, start), count, pointer(group.table, 0), distinct, codes)
    values, counts = body_of(group.numbers, 0, 8 * found), pointer(results.counts, start)
    column = _add_coded(group, values, found, codes, counts, count, rows, boolean(False), _nothing())
    _set_bounds(column, distinct, found, boolean(True))


@helper
def _packed_page(ids: Ids, which: int) -> Body:
    return body_of(ids.packed, ids.packed_starts[which], ids.packed_starts[which + 1] - ids.packed_starts[which])


@helper
def _add_tree_ids(group: Group, results: Results, which: int, start: int, count: int, rows: int) -> None:
    ids, codes, tree_of = results.ids, pointer(group.codes, 0), pointer(results.tree_of, start)
    first, entries = ids.starts[which], ids.starts[which + 1] - ids.starts[which]
    for i in range(count):
        codes[i] = tree_of[i] - first
    values, counts = body_of(ids.values, 8 * first, 8 * entries), pointer(results.counts, start)
    column = _add_coded(group, values, entries, codes, counts, count, rows, boolean(True), _packed_page(ids, which))
    _set_bounds(column, pointer(ids.values, first), entries, boolean(False))


@lean_kernel
def write_rows(
    group: Group, known: Known, axes: np.ndarray, runs: Runs, windows: Windows, results: Results, which: int
) -> int:
    """The known columns, the costs if there are any, and the trees' ids, from this window on. Return the next."""
    cursor = group.cursor[0]
    cursor.bytes = cursor.column = 0
    while which < len(windows.rows) and cursor.bytes < ENOUGH_BYTES:
        run, skip, rows = windows.runs[which], windows.skips[which], windows.rows[which]
        for k in range(known.constants):
            short_loop()
            _add_constant(group, known, k, rows)
        for k in range(known.constants, len(known.dictionaries)):
            stretches, own = int64(0), k - known.constants
            if known.dictionaries[k].entries:
                stretches = column_stretches(axes, runs, own, run, skip, rows, group.codes, group.numbers)
            _add_parameter(group, known, k, stretches, rows)
        start, count = windows.starts[which], windows.starts[which + 1] - windows.starts[which]
        if len(results.costs):
            _add_costs(group, results, start, count, rows)
        _add_tree_ids(group, results, which, start, count, rows)
        which += 1
    return which


@helper
def _add_parents(group: Group, known: Known, parents: np.ndarray, start: int, rows: int) -> None:
    vertices, width = known.dictionaries[known.constants], parents.shape[1]
    size = pages.encode_parents(pointer(parents, start * width), rows, width, pointer(group.page, 0))
    values = body_of(known.content, vertices.start, vertices.size)
    _add_column(group, values, vertices.entries, body_of(group.page, 0, size), rows * width, _nothing())


@lean_kernel
def write_trees(
    group: Group, known: Known, numbers: np.ndarray, are_floats: bool, ids: Ids, parents: np.ndarray, which: int
) -> int:
    """The constants, a column for each row of `numbers`, and the parents, whose dictionary is the last that is known.

    The `ids` say where each row group begins, and if they are packed they are the only numbers. Begin with this group,
    leave out those without a tree, and return the next.
    """
    cursor = group.cursor[0]
    cursor.bytes = cursor.column = 0
    while which + 1 < len(ids.starts) and cursor.bytes < ENOUGH_BYTES:
        start, rows = ids.starts[which], ids.starts[which + 1] - ids.starts[which]
        if rows:
            for k in range(known.constants):
                short_loop()
                _add_constant(group, known, k, rows)
            for k in range(len(numbers)):
                short_loop()
                first = k * len(parents) + start
                plain = body_of(numbers, 8 * first, 8 * rows)
                column = _add_column(group, _nothing(), int64(0), plain, rows, _packed_page(ids, which))
                _set_bounds(column, pointer(numbers, first), rows, are_floats)
            _add_parents(group, known, parents, start, rows)
        which += 1
    return which


@lean_kernel
def pack(zstd: Zstd, ids: Ids) -> None:
    for which in range(len(ids.starts) - 1):
        start, count, at = ids.starts[which], ids.starts[which + 1] - ids.starts[which], ids.packed_starts[which]
        room = body_of(ids.packed, at, len(ids.packed) - at)
        size = compressed(zstd, body_of(ids.values, 8 * start, 8 * count), room).size if count else 0
        ids.packed_starts[which + 1] = at + size
