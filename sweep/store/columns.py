"""The datasets' schemas, and arrays taken straight from and to Arrow's buffers.

`to_numpy` and `array` would import pandas wherever it is installed, which takes as long as a small sweep.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sweep.plan.rule import ANGLE, MOVER, RADIUS, Rule


def _required(name: str, kind: pa.DataType) -> pa.Field:
    return pa.field(name, kind, nullable=False)


_CASE = [_required("instance", pa.string()), _required("capacity", pa.int64())]
_PARENT = _required("parent", pa.list_(_required("element", pa.int32())))

ARROWS_OWN = frozenset({"__filename", "__fragment_index", "__batch_index", "__last_in_fragment"})
"""Arrow cannot scan a dataset that has a column of such a name."""

TREES = pa.schema([*_CASE, _required("tree_id", pa.int64()), _PARENT])
SOLUTIONS = pa.schema([*_CASE, _required("cost", pa.float64()), _required("lower_bound", pa.float64()), _PARENT])
CASES = pa.schema(
    [*_CASE, _required("terminals", pa.int64()), ("esau_williams", pa.float64()), ("best_known", pa.float64())]
)
VERTICES = pa.schema(
    [
        _required("instance", pa.string()),
        _required("vertex", pa.int32()),
        _required("id", pa.string()),
        _required("is_root", pa.bool_()),
        _required("demand", pa.int64()),
        *((name, pa.float64()) for name in ("x", "y", "lat", "lon")),
    ]
)


def runs(rule: Rule) -> pa.Schema:
    point = [
        pa.field(name, pa.int32() if name == MOVER else pa.float64(), nullable=name in (ANGLE, RADIUS))
        for name in rule.columns
    ]
    outcome = [_required("cost", pa.float64()), pa.field("tree_id", pa.int64())]
    return pa.schema([*_CASE, _required("criterion", pa.string()), *point, *outcome])


def _numpy_type(kind: pa.DataType) -> str:
    return f"{'float' if pa.types.is_floating(kind) else 'int'}{kind.bit_width}"


def numbers(column: pa.Array) -> np.ndarray:
    """A numeric column's values. What stands for a null is undefined."""
    return np.frombuffer(column.buffers()[1], _numpy_type(column.type))[column.offset : column.offset + len(column)]


def _filled(column: pa.Array) -> np.ndarray:
    if not column.null_count:
        return numbers(column)
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[column.offset : column.offset + len(column)], numbers(column), -1)


def joined(column: pa.ChunkedArray) -> np.ndarray:
    """A copy of a numeric column, with -1 for null."""
    return np.concatenate([_filled(batch) for batch in column.chunks])


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def number_array(values: np.ndarray) -> pa.Array:
    """With null for NaN."""
    buffers = [_bits(~np.isnan(values)), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def flag_array(flags: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(pa.bool_(), len(flags), [None, _bits(flags)])


def text_array(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(pa.string(), len(texts), [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))])
