"""Copying and compressing bytes from within kernels, which so need Python's lock for neither."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pew_kernels.compiling.jit import helper

_LEVEL, _HASH_BITS, _CODES_LITERALS = 100, 102, 1002
"""The numbers of zstd's parameters."""
USUAL, QUICK = {_LEVEL: 1}, {_LEVEL: -7, _HASH_BITS: 12, _CODES_LITERALS: 1}
"""Parents repeat few long stretches. Searching less for those halves the time, and costs up to a fifth more bytes."""
_WORD, _ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()
_COMPRESS = ir.FunctionType(_WORD, [_ADDRESS, _ADDRESS, _WORD, _ADDRESS, _WORD])


class Body(NamedTuple):
    """Some bytes of an array that outlives it."""

    address: int
    size: int


class Zstd(NamedTuple):
    """The addresses of `ZSTD_compress2` and of a context, which serves one thread."""

    function: int
    context: int


def new_zstd(parameters: dict[int, int]) -> tuple[Zstd, Any]:
    """With the context's owner, which must be kept."""
    from zstandard.backend_cffi import ffi, lib

    if not (context := ffi.gc(lib.ZSTD_createCCtx(), lib.ZSTD_freeCCtx)):
        raise MemoryError
    for parameter, value in parameters.items():
        lib.ZSTD_CCtx_setParameter(context, parameter, value)
    return Zstd(*(int(ffi.cast("intptr_t", each)) for each in (ffi.addressof(lib, "ZSTD_compress2"), context))), context


def packed_room(size: int) -> int:
    return size + size // 128 + 512


@intrinsic
def body_of(_: Any, array: Any, start: Any, size: Any) -> Any:
    """`size` bytes of an array, from byte `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, _WORD)
        return context.make_tuple(builder, signature.return_type, [builder.add(data, arguments[1]), arguments[2]])

    return types.NamedUniTuple(types.int64, 2, Body)(array, types.int64, types.int64), generate


@intrinsic
def _call(_: Any, function: Any, context: Any, target: Any, room: Any, source: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function, context, target, room, source, size = arguments
        context, target, source = (builder.inttoptr(each, _ADDRESS) for each in (context, target, source))
        given = [context, target, room, source, size]
        return builder.call(builder.inttoptr(function, _COMPRESS.as_pointer()), given)

    return types.int64(*[types.int64] * 6), generate


@helper
def compressed(zstd: Zstd, plain: Body, room: Body) -> Body:
    size = _call(zstd.function, zstd.context, room.address, room.size, plain.address, plain.size)
    if size < 0:
        raise MemoryError("zstd failed")
    return Body(room.address, size)


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cgutils.raw_memcpy(builder, *(builder.inttoptr(each, _ADDRESS) for each in arguments[:2]), arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate
