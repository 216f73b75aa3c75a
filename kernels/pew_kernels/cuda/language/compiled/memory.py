"""Views of memory. Their addresses are plain integers, so no index is widened or tested for a negative value."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.cuda import cgutils, types
from numba.cuda.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic, models, register_model
from numba.cuda.typing.templates import AttributeTemplate

from pew_kernels.cuda.language import words
from pew_kernels.cuda.language.compiled.basis import (
    F32,
    F64,
    I8,
    I16,
    I32,
    I64,
    count_of,
    digest,
    implements,
    joined,
    parts,
    ptx,
    vector_of,
)
from pew_kernels.cuda.language.layouts import BYTE, COLUMN_ENTRIES, Array, Columns, Record, Rows, Values, field_of

_GLOBAL, _SHARED = 1, 3
_STORED = {"i4": I32, "f4": F32, "f8": F64, "u2": I16, "u1": I8}


class View(types.Type):
    def __init__(self, space: int, layout: Any, offset: int = 0, count: int = 1) -> None:
        """`offset` is known while compiling. With a `count` of addresses, each value comes from one of its own."""
        self.space, self.layout, self.offset, self.count = space, layout, offset, count
        super().__init__(f"View({space}, {digest(layout)}, {offset}, {count})")

    @property
    def loaded(self) -> Any:
        """Numbers are loaded as soon as they are named, and all else stays a view."""
        if not isinstance(self.layout, Values):
            return self
        element = {"f4": types.float32, "f8": types.float64}.get(self.layout.kind, types.int32)
        return vector_of(element, max(self.count, len(self.layout.offsets)))

    def element(self, index: Any) -> "View":
        if self.is_fixed(index):
            offset = self.offset + index.literal_value * getattr(self.layout.element, "size", 0)
            return View(self.space, self.layout.element, offset, self.count)
        return View(self.space, self.layout.element, self.offset, max(self.count, count_of(index)))

    def is_fixed(self, index: Any) -> bool:
        return isinstance(index, types.IntegerLiteral) and (isinstance(self.layout, Array) or not index.literal_value)

    def field(self, name: str) -> "View":
        field = field_of(self.layout, name)
        assert field
        if isinstance(self.layout, Columns):
            return View(self.space, Array(field.layout), self.offset, self.count)
        return View(self.space, field.layout, self.offset + field.offset, self.count)


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, view: View) -> None:
        addresses = ir.ArrayType(I32 if view.space == _SHARED else I64, view.count)
        super().__init__(manager, view, ir.LiteralStructType([addresses, I32]))


class _Place(NamedTuple):
    """A view while its code is written."""

    context: Any
    builder: Any
    kind: View
    addresses: list[Any]
    pitch: Any
    """The bytes between `Rows`, or the length of `Columns`."""

    @classmethod
    def of(cls, context: Any, builder: Any, kind: Any, value: Any) -> "_Place":
        if isinstance(kind, View):
            addresses = [builder.extract_value(value, [0, k]) for k in range(kind.count)]
            return cls(context, builder, kind, addresses, builder.extract_value(value, 1))
        array = context.make_array(kind)(context, builder, value)
        pitch = builder.trunc(builder.extract_value(array.strides, 0), I32)
        return cls(context, builder, _as_view(kind), [builder.ptrtoint(array.data, I64)], pitch)

    def _advanced(self, kind: View, counts: list[Any], stride: Any) -> "_Place":
        text = "mad.lo.s32 $0, $1, $2, $3;" if kind.space == _SHARED else "mad.wide.u32 $0, $1, $2, $3;"
        starts = self.addresses * (kind.count // len(self.addresses))
        addresses = [
            ptx(self.builder, at.type, text, count, stride, at) for count, at in zip(counts, starts, strict=True)
        ]
        return self._replace(kind=kind, addresses=addresses)

    def element(self, index_kind: Any, index: Any) -> "_Place":
        kind, layout = self.kind.element(index_kind), self.kind.layout
        if self.kind.is_fixed(index_kind):
            return self._replace(kind=kind)
        counts = parts(self.context, self.builder, index, index_kind, kind.count)
        return self._advanced(kind, counts, self.pitch if isinstance(layout, Rows) else I32(layout.element.size))

    def field(self, name: str) -> "_Place":
        kind, field = self.kind.field(name), field_of(self.kind.layout, name)
        if field and field.offset and isinstance(self.kind.layout, Columns):
            return self._advanced(kind, [self.pitch], I32(field.offset))
        return self._replace(kind=kind)

    def pointer(self, address: Any, offset: int, kind: Any) -> Any:
        start = self.builder.inttoptr(address, I8.as_pointer(self.kind.space))
        place = self.builder.gep(start, [I32(self.kind.offset + offset)], inbounds=True)
        return self.builder.bitcast(place, kind.as_pointer(self.kind.space))

    def load_from(self, address: Any, kind: str, offsets: Sequence[int]) -> list[Any]:
        values = []
        # Three values of a 16-byte piece come cheaper with the fourth.
        spare = [offsets[-1] + 4] if len(offsets) % 4 == 3 else []
        for offset, count in _runs([*offsets, *spare]):
            whole = _STORED[kind] if count == 1 else ir.VectorType(_STORED[kind], count)
            value = self.builder.load(self.pointer(address, offset, whole), align=count * np.dtype(kind).itemsize)
            values += [value] if count == 1 else [self.builder.extract_element(value, I32(k)) for k in range(count)]
        return [self.builder.zext(value, I32) for value in values] if kind[0] == "u" else values[: len(offsets)]

    def load(self) -> Any:
        layout = self.kind.layout
        if not isinstance(layout, Values):
            addresses = cgutils.pack_array(self.builder, self.addresses)
            return cgutils.make_anonymous_struct(self.builder, [addresses, self.pitch])
        if self.kind.count == 1:
            return joined(
                self.builder, self.load_from(self.addresses[0], layout.kind, layout.offsets), self.kind.loaded
            )
        offsets = layout.offsets * (self.kind.count // len(layout.offsets))
        values = [
            self.load_from(at, layout.kind, [offset])[0] for at, offset in zip(self.addresses, offsets, strict=True)
        ]
        return joined(self.builder, values, self.kind.loaded)

    def store(self, given_kind: Any, given: Any) -> None:
        (address,), kind, builder = self.addresses, self.kind.layout.kind, self.builder
        values = parts(self.context, builder, given, given_kind, len(self.kind.layout.offsets))
        for offset, count in _runs(self.kind.layout.offsets):
            value = builder.trunc(values[0], _STORED[kind]) if kind[0] == "u" else values[0]
            if count > 1:
                value = ir.Constant(ir.VectorType(_STORED[kind], count), ir.Undefined)
                for k in range(count):
                    value = builder.insert_element(value, values[k], I32(k))
            builder.store(value, self.pointer(address, offset, value.type), align=count * np.dtype(kind).itemsize)
            values = values[count:]


def _runs(offsets: Sequence[int]) -> list[tuple[int, int]]:
    """Each access's offset, and its count of 4-byte values."""
    runs, done = [], 0
    while done < len(offsets):
        start, rest = offsets[done], list(offsets[done:])
        fits = (n for n in (4, 2) if not start % (4 * n) and rest[:n] == [*range(start, start + 4 * n, 4)])
        runs.append((start, next(fits, 1)))
        done += runs[-1][1]
    return runs


def _as_view(source: Any) -> View:
    return source if isinstance(source, View) else View(_GLOBAL, Rows(None))


def _on_place(result: Any, act: Any) -> Any:
    """A word whose first argument is a view or an array. `act` gets that as a `_Place`, and the others' values."""
    return result, lambda context, builder, signature, arguments: act(
        _Place.of(context, builder, signature.args[0], arguments[0]), *arguments[1:]
    )


@implements(operator.getitem, (View, types.Any))
def _get_element(array: Any, index: Any) -> Any:
    if not isinstance(array, View):
        return None
    return _on_place(array.element(index).loaded, lambda place, at: place.element(index, at).load())


@implements(operator.setitem, (View, types.Any, types.Any))
def _set_element(array: Any, index: Any, given: Any) -> Any:
    if not isinstance(array, View):
        return None
    return _on_place(types.void, lambda place, at, value: place.element(index, at).store(given, value))


@infer_getattr
class _Fields(AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        has_field = isinstance(view.layout, Record | Columns) and field_of(view.layout, name)
        return view.field(name).loaded if has_field else None


@lower_getattr_generic(View)
def _get_field(context: Any, builder: Any, kind: View, value: Any, name: str) -> Any:
    return _Place.of(context, builder, kind, value).field(name).load()


@lower_setattr_generic(View)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    _Place.of(context, builder, signature.args[0], arguments[0]).field(name).store(signature.args[1], arguments[1])


@implements(words.shared_memory)
def _shared_memory() -> Any:
    def emit(context: Any, builder: Any, signature: Any, _: Any) -> Any:
        memory = builder.module.globals.get("working_state")
        memory = memory or cgutils.add_global_variable(builder.module, ir.ArrayType(I8, 0), "working_state", _SHARED)
        memory.align, memory.linkage = 16, "external"
        return _Place(context, builder, signature.return_type, [builder.ptrtoint(memory, I32)], I32(0)).load()

    return View(_SHARED, Array(BYTE)), emit


@implements(words.view)
def _view(source: Any, layout: Any, start: Any = types.literal(0)) -> Any:  # noqa: B008
    first = _as_view(source).element(start)
    kind = View(first.space, layout.value, first.offset)
    return _on_place(kind, lambda place, _, at=None: place.element(start, at)._replace(kind=kind).load())


@implements(words.with_length)
def _with_length(columns: View, length: Any) -> Any:
    def act(place: _Place, value: Any) -> Any:
        (count,), builder = parts(place.context, place.builder, value, length), place.builder
        return place._replace(
            pitch=builder.and_(builder.add(count, I32(COLUMN_ENTRIES - 1)), I32(-COLUMN_ENTRIES))
        ).load()

    return _on_place(columns, act)


@implements(words.four)
def _four(array: View) -> Any:
    return _on_place(View(array.space, words.four_at_once(array.layout), array.offset), _Place.load)


@implements(words.read)
def _read(record: View) -> Any:
    fields = record.layout.fields
    result = types.BaseTuple.from_types([record.field(field.name).loaded for field in fields], record.layout.copy)

    def act(place: _Place) -> Any:
        loaded = [place.load_from(address, "i4", range(0, record.layout.size, 4)) for address in place.addresses]
        values = [
            joined(
                place.builder, [place.builder.bitcast(one[offset // 4], _STORED[layout.kind]) for one in loaded], kind
            )
            for (_, offset, layout), kind in zip(fields, result, strict=True)
        ]
        return place.context.make_tuple(place.builder, result, values)

    return _on_place(result, act)


def _atomic(word: Any, operation: str) -> None:
    @implements(word)
    def _(array: View, index: Any, *operands: Any) -> Any:
        def act(place: _Place, at: Any, *given: Any) -> Any:
            cell, space = place.element(index, at), "shared" if array.space == _SHARED else "global"
            values = [parts(place.context, place.builder, *pair)[0] for pair in zip(given, operands, strict=True)]
            text = f"atom.{space}.{operation} $0, [$1+{cell.kind.offset}], {', '.join(['$2', '$3'][: len(values)])};"
            return ptx(place.builder, I32, text, *cell.addresses, *values, pure=False)

        return _on_place(types.int32, act)


_atomic(words.compare_and_swap, "cas.b32")
_atomic(words.atomic_min, "min.s32")
