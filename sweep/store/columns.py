"""The datasets' schemas, and Arrow columns made straight from NumPy buffers.

`pyarrow.array` would import pandas wherever it is installed, which takes as long as a small sweep.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from sweep.plan.grid import WEIGHTS


def _required(name: str, kind: pa.DataType) -> pa.Field:
    return pa.field(name, kind, nullable=False)


_CASE = [_required("instance", pa.string()), _required("capacity", pa.int64())]
_PARENT = _required("parent", pa.list_(_required("element", pa.int32())))

RUNS = pa.schema(
    [
        *_CASE,
        _required("criterion", pa.string()),
        *(_required(name, pa.float64()) for name in WEIGHTS),
        _required("moving_vertex", pa.int32()),
        pa.field("plc_angle", pa.float64()),
        pa.field("plc_radius", pa.float64()),
        _required("cost", pa.float64()),
        pa.field("tree_id", pa.int64()),
    ]
)
TREES = pa.schema([*_CASE, _required("tree_id", pa.int64()), _PARENT])
SOLUTIONS = pa.schema([*_CASE, _required("cost", pa.float64()), _required("lower_bound", pa.float64()), _PARENT])


def _numpy_type(kind: pa.DataType) -> str:
    return f"{'float' if pa.types.is_floating(kind) else 'int'}{kind.bit_width}"


def _column(field: pa.Field, value: Any, length: int) -> pa.Array:
    if value is None:
        return pa.nulls(length, field.type)
    if isinstance(value, str):
        text = value.encode()
        offsets = np.arange(length + 1, dtype=np.int32) * len(text)
        return pa.Array.from_buffers(field.type, length, [None, pa.py_buffer(offsets), pa.py_buffer(text * length)])
    if field.name == "parent":
        offsets = np.arange(length + 1, dtype=np.int32) * value.shape[1]
        entries = _column(field.type.value_field, value.ravel(), value.size)
        return pa.Array.from_buffers(field.type, length, [None, pa.py_buffer(offsets)], children=[entries])
    values, valid = np.ascontiguousarray(np.broadcast_to(value, length), _numpy_type(field.type)), None
    if field.name == "tree_id" and values.min(initial=0) < 0:
        valid = pa.py_buffer(np.packbits(values >= 0, bitorder="little"))
    return pa.Array.from_buffers(field.type, length, [valid, pa.py_buffer(values)])


def make_table(schema: pa.Schema, length: int, **values: Any) -> pa.Table:
    """A table from arrays and repeated scalars. A negative `tree_id` becomes null."""
    return pa.Table.from_arrays([_column(field, values[field.name], length) for field in schema], schema=schema)


def numbers(column: pa.Array) -> np.ndarray:
    """A numeric column's values. What stands for a null is undefined."""
    return np.frombuffer(column.buffers()[1], _numpy_type(column.type))[column.offset : column.offset + len(column)]


def tree_ids(column: pa.Array) -> np.ndarray:
    """Ids, with -1 for null."""
    if not column.null_count:
        return numbers(column)
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[column.offset : column.offset + len(column)], numbers(column), -1)
