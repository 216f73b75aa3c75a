"""The PTX executor, on small kernels with known results and with planted faults."""

import numpy as np
import pytest

from scripts.ptx import KernelFault, execute

pytestmark = pytest.mark.slow  # The executor is compiled anew in each process.


def run(body, threads=64, blocks=1, shared=256):
    """%own is the thread's word of `out`, and %mine its word of shared memory."""
    parameters = ", ".join(f".param .u64 p{k}" for k in range(7))
    start = "ld.param.u64 %out, [p4]; mov.u32 %t, %tid.x; mad.wide.u32 %own, %t, 4, %out; shl.b32 %mine, %t, 2;"
    lines = f"{start} {body} ret;".replace("; ", ";\n").replace(": ", ":\n")
    out = np.zeros(threads, np.int32)
    return out, execute(f".visible .entry test({parameters})\n{{\n{lines}\n}}\n", blocks, threads, shared, out)


SWAP = "st.shared.u32 [%mine], %t; {} xor.b32 %other, %mine, {}; ld.shared.u32 %x, [%other]; st.global.u32 [%own], %x;"
HALF = "setp.lt.u32 %p, %t, {}; @%p bra $past; {} $past: "


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (SWAP.format("bar.sync 0;", 128), lambda t: t ^ 32),
        (SWAP.format("bar.warp.sync 0xffffffff;", 4), lambda t: t ^ 1),
        ("shfl.sync.bfly.b32 %x, %t, 3, 31, 0xffffffff;", lambda t: t ^ 3),
        ("neg.s32 %x, %t; redux.sync.min.s32 %x, %x, 0xffffffff;", lambda t: -(t | 31)),
        ("setp.lt.s32 %p, %t, 35; vote.sync.ballot.b32 %x, %p, 0xffffffff;", lambda t: np.where(t < 32, -1, 7)),
        (
            "mov.u32 %x, 0; mov.u32 %k, %t; $loop: add.s32 %x, %x, %k; sub.s32 %k, %k, 1;"
            " setp.gt.s32 %p, %k, 0; @%p bra $loop;",
            lambda t: t * (t + 1) // 2,
        ),
        ("sub.s32 %x, %t, 40; div.s32 %x, %x, 7;", lambda t: np.trunc((t - 40) / 7)),
        ("sub.s32 %x, %t, 40; shr.u32 %x, %x, 28;", lambda t: 15 * (t < 40)),
        (
            "mov.b64 %w, {-7, %t}; mov.b64 {%a, %b}, %w; mov.b64 {_, %c}, %w; mad.lo.s32 %x, %a, %b, %c;",
            lambda t: -6 * t,
        ),
        ("bfind.u32 %x, %t;", lambda t: np.frexp(t)[1] - 1),
        ("rcp.rn.f32 %x, 0f40400000;", lambda t: np.float32(1 / 3).view(np.int32) + 0 * t),
    ],
)
def test_results(body, expected):
    assert np.array_equal(run(f"{body} st.global.u32 [%own], %x;")[0], expected(np.arange(64)))


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("st.global.u32 [%own+4], %t;", "out of bounds"),
        ("ld.global.u32 %x, [%own+-4];", "out of bounds"),
        ("st.shared.u32 [%mine+4], %t;", "out of bounds"),
        ("ld.global.v2.u32 {%x, %y}, [%own];", "misaligned"),
        ("ld.shared.u32 %x, [%mine];", "read before written"),
        (SWAP.format("", 4), "race"),
        (
            SWAP.format("bar.warp.sync 0xffffffff;", 128).replace(
                "st.shared", "st.shared.u32 [%mine], 0; bar.sync 0; st.shared"
            ),
            "race",
        ),
        (SWAP.format("bar.sync 0;", 128) + " st.shared.u32 [%mine], %x;", "race"),
        ("st.global.u32 [%out], %t;", "race"),
        (HALF.format(16, "bar.sync 0;"), "partial barrier"),
        (HALF.format(32, "bar.sync 0;"), "partial barrier"),
        (HALF.format(16, "shfl.sync.bfly.b32 %x, %t, 1, 31, 0xffffffff;"), "partial barrier"),
        ("fma.rn.f32 %x, %t, %t, %t;", "not supported"),
        ("mul.f32 %x, %t, %t;", "not supported"),
        ("rcp.approx.f32 %x, %t;", "not supported"),
    ],
)
def test_planted_faults(body, fault):
    with pytest.raises(KernelFault, match=rf"line \d+: .*{fault}"):
        run(body)


def test_blocks_race_with_each_other():
    with pytest.raises(KernelFault, match="race"):
        run("st.global.u32 [%own], %t;", blocks=2)


def test_counts():
    _, work = run(
        "st.global.u32 [%own], %t; shl.b32 %far, %mine, 3; st.shared.u32 [%far], %t; "
        + HALF.format(8, "add.s32 %t, %t, 1;"),
        32,
        shared=1024,
    )
    assert (work.slots, work.busy_lanes, work.stored_sectors, work.wavefronts) == (9, 8 * 32 + 24, 4, 8)
