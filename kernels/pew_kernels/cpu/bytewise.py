"""Lanes of floats beside rows of bytes, for the kernels of small networks.

One vector of bytes serves a *group* of four vectors of floats, its *parts*. A lane's byte stands at a *place* within
its lane's own four bytes, so that a shift turns a test of the bytes into one for any part.

Terminals fill the lanes column by column. So among equal scores, the first column holds the first terminal.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pew_kernels.cpu.simd import HAS_AVX512, Vector, broadcast, loader

LANES, PARTS = 16 if HAS_AVX512 else 8, 4
GROUP = PARTS * LANES
WORD = 64
"""The places whose tests fill one integer."""
MOST_PLACES = 256
MAX_TERMINALS = 252
"""A byte holds any rank among these, the root and a moved vertex, and two marks."""

load_lanes, load_group, load_word = loader(LANES), loader(GROUP), loader(WORD)
_groups, _parts, _columns = np.unravel_index(np.arange(MOST_PLACES), (MOST_PLACES // GROUP, PARTS, LANES))
PLACE_OF_LANE = (GROUP * _groups + PARTS * _columns + _parts).astype(np.uint8)
LANE_OF_PLACE = PLACE_OF_LANE.argsort().astype(np.uint8)
LANE_NUMBERS = np.arange(MOST_PLACES, dtype=np.int32)


def in_columns(terminals: np.ndarray) -> np.ndarray:
    """The terminal of each lane."""
    order = np.empty_like(terminals)
    order[np.argsort(np.arange(len(terminals)) % LANES, kind="stable")] = terminals
    return order


def by_place(by_lane: np.ndarray, dtype: Any, filling: int = 0) -> np.ndarray:
    """The last axis rearranged, and padded to whole words."""
    count = by_lane.shape[-1]
    placed = np.full((*by_lane.shape[:-1], count + -count % WORD), filling, dtype)
    placed[..., PLACE_OF_LANE[:count]] = by_lane
    return placed


def _fenced(builder: Any, words: Any) -> Any:
    """Keeps LLVM from turning a shift and a test of the sign, which a blend makes by itself, into two instructions."""
    floats = ir.VectorType(ir.FloatType(), LANES)
    fence = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(floats, [floats]), f"llvm.arithmetic.fence.v{LANES}f32"
    )
    return builder.bitcast(builder.call(fence, [builder.bitcast(words, floats)]), words.type)


@intrinsic
def of_part(_: Any, mask: Any, part: Any) -> Any:
    """From a test of a group's bytes, that of one part's lanes."""
    words = Vector(types.int32, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask, part = arguments
        kind = context.get_value_type(words)
        flags = builder.bitcast(builder.sext(mask, ir.VectorType(ir.IntType(8), GROUP)), kind)
        bytes_above = part if sys.byteorder == "big" else builder.sub(part.type(PARTS - 1), part)
        shift = broadcast(context, builder, builder.mul(bytes_above, part.type(8)), types.int64, words)
        return builder.icmp_signed("<", _fenced(builder, builder.shl(flags, shift)), kind(None))

    return Vector(types.boolean, LANES)(mask, types.int64), generate
