"""A thread's place, barriers, and what the lanes of a warp do together."""

from typing import Any

from llvmlite import ir
from numba.cuda import types

from pew_kernels.cuda.language import words
from pew_kernels.cuda.language.compiled.basis import I32, WORD, call, each, implements, joined, ptx
from pew_kernels.cuda.language.compiled.numbers import lesser

_ALL_LANES, _BALLOT = I32(-1), I32(3)


def _special_register(word: Any, name: str) -> None:
    def emit(_: Any, builder: Any, *__: Any) -> Any:
        return joined(builder, [ptx(builder, I32, f"mov.u32 $0, %{name}.x;")], WORD)

    implements(word)(lambda: (WORD, emit))


_special_register(words.thread_number, "tid")
_special_register(words.block_number, "ctaid")
_special_register(words.block_size, "ntid")


@implements(words.sync_block)
def _sync_block() -> Any:
    return types.void, lambda _, builder, *__: call(builder, ir.VoidType(), "llvm.nvvm.barrier0")


@implements(words.sync_warp)
def _sync_warp() -> Any:
    return types.void, lambda _, builder, *__: ptx(builder, ir.VoidType(), "bar.warp.sync 0xffffffff;", pure=False)


@implements(words.ballot)
def _ballot(_: Any) -> Any:
    def emit(builder: Any, test: Any) -> Any:
        vote = call(builder, ir.LiteralStructType([I32, test.type]), "llvm.nvvm.vote.sync", _ALL_LANES, _BALLOT, test)
        return builder.extract_value(vote, 0)

    return WORD, each(emit)


def _swapped(builder: Any, x: Any, lane_bits: Any) -> Any:
    return ptx(builder, x.type, "shfl.sync.bfly.b32 $0, $1, $2, 31, 0xffffffff;", x, lane_bits, pure=False)


implements(words.swap)(lambda value, lane_bits: (WORD, each(_swapped)))


@implements(words.team_lowest)
def _team_lowest(team: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        if team.value.uses_redux and x.type == I32:
            return ptx(builder, I32, "redux.sync.min.s32 $0, $1, 0xffffffff;", x, pure=False)
        for step in range(team.value.lanes.bit_length() - 1):
            x = lesser(builder, x, _swapped(builder, x, I32(1 << step)))
        return x

    return value, each(emit)
