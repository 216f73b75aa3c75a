"""Runs a launch a warp at a time, checking every access and counting the work.

Global and shared memory are two stretches of one array. Each byte remembers who last wrote it and who has read it
since. Two threads' accesses are in order only if a barrier that both pass lies between them.
"""

from enum import IntEnum
from typing import NamedTuple

import numba
import numpy as np

from scripts.ptx import program as p
from scripts.ptx.arithmetic import compute, extended, inlined
from scripts.ptx.program import OPERANDS, Op

Fault = IntEnum("Fault", "out_of_bounds misaligned read_before_written race partial_barrier")  # type: ignore[misc]
SLOTS, BUSY_LANES, LOADED_SECTORS, STORED_SECTORS, WAVEFRONTS, BARRIERS, CLOCK, BLOCK_BEGAN, BLOCK_SYNCED = range(9)
WRITER, READER, OTHER_READER = range(3)
_ALL, _DEPTH = 0xFFFFFFFF, 256
_THREAD_BITS = 10


class Machine(NamedTuple):
    code: np.ndarray
    parameters: np.ndarray
    memory: np.ndarray
    regions: np.ndarray
    """A start and an end for shared memory, then for each array, and whether it has been written to."""
    touches: np.ndarray
    """For each byte, three stamps: the clock above the thread."""
    counts: np.ndarray
    warp_synced: np.ndarray
    seen: np.ndarray


@inlined
def _conflicts(m: Machine, stamp: int, thread: int) -> bool:
    when, other = stamp >> _THREAD_BITS, stamp & ((1 << _THREAD_BITS) - 1)
    if stamp == 0 or when < m.counts[BLOCK_BEGAN]:
        return stamp != 0
    return (
        other != thread
        and when >= m.counts[BLOCK_SYNCED]
        and (other >> 5 != thread >> 5 or when >= m.warp_synced[thread >> 5])
    )


@inlined
def _watch(m: Machine, at: int, size: int, thread: int, writes: bool, is_shared: bool) -> int:
    stamp = m.counts[CLOCK] << _THREAD_BITS | thread
    for byte in range(at, at + size):
        touch = m.touches[byte]
        if is_shared and not writes and touch[WRITER] == 0:
            return Fault.read_before_written.value
        if _conflicts(m, touch[WRITER], thread):
            return Fault.race.value
        if writes:
            if _conflicts(m, touch[READER], thread) or _conflicts(m, touch[OTHER_READER], thread):
                return Fault.race.value
            touch[WRITER], touch[READER], touch[OTHER_READER] = stamp, 0, 0
        else:
            # Of the earlier readers, keep one that a write by this thread would race with.
            if _conflicts(m, touch[READER], thread):
                touch[OTHER_READER] = touch[READER]
            touch[READER] = stamp
    return 0


@inlined
def _note(m: Machine, found: int, piece: int) -> int:
    for k in range(found - 1, -1, -1):
        if m.seen[k] == piece:
            return found
    m.seen[found] = piece
    return found + 1


@inlined
def _get(m: Machine, at: int, size: int) -> int:
    value = 0
    for byte in range(size):
        value |= np.int64(m.memory[at + byte]) << 8 * byte  # type: ignore[assignment]
    return value


@inlined
def _put(m: Machine, at: int, size: int, value: int) -> None:
    for byte in range(size):
        m.memory[at + byte] = value >> 8 * byte & 255


@numba.njit(error_model="numpy", _nrt=False)
def _access(m: Machine, row: np.ndarray, registers: np.ndarray, lanes: int, first_thread: int) -> int:
    op, size, is_shared = row[p.OP], row[p.BITS] // 8, row[p.MODE] == p.SHARED
    parts, found, region = row[p.COUNT] - 1 if op == Op.ld or op == Op.st else 1, 0, 0 if is_shared else 1
    for lane in range(32):
        if not lanes >> lane & 1:
            continue
        at = registers[row[OPERANDS], lane] + row[p.OFFSET]
        if row[p.MODE] == p.PARAMETER:
            registers[row[OPERANDS + 1], lane] = extended(
                m.parameters[at // 8] >> at % 8 * 8, row[p.BITS], row[p.SIGNED]
            )
            continue
        if not is_shared and not m.regions[region, 0] <= at < m.regions[region, 1]:
            region = 1
            while region < len(m.regions) - 1 and at >= m.regions[region, 1]:
                region += 1
        if at < m.regions[region, 0] or at + size * parts > m.regions[region, 1]:
            return Fault.out_of_bounds.value
        if at % (size * parts):
            return Fault.misaligned.value
        if op == Op.cas or op == Op.atomic_min:
            old, given = (
                extended(_get(m, at, size), row[p.BITS], 1),
                extended(registers[row[OPERANDS + 2], lane], row[p.BITS], 1),
            )
            swapped = registers[row[OPERANDS + 3], lane] if old == given else old
            _put(m, at, size, swapped if op == Op.cas else min(old, given))
            registers[row[OPERANDS + 1], lane] = old
        else:
            m.regions[region, 2] |= op == Op.st or is_shared
            fault = (
                _watch(m, at, size * parts, first_thread + lane, op == Op.st, is_shared) if m.regions[region, 2] else 0
            )
            if fault:
                return fault
            for part in range(parts):
                if op == Op.st:
                    _put(m, at + part * size, size, registers[row[OPERANDS + 1 + part], lane])
                else:
                    registers[row[OPERANDS + 1 + part], lane] = extended(
                        _get(m, at + part * size, size), row[p.BITS], row[p.SIGNED]
                    )
        for piece in range(at // 4, (at + size * parts + 3) // 4) if is_shared else range(at // 32, at // 32 + 1):
            found = _note(m, found, piece)
    if is_shared:  # A bank serves one word in each pass.
        banks, most = m.seen[128:], 0
        for bank in range(32):
            banks[bank] = 0
        for k in range(found):
            banks[m.seen[k] % 32] += 1
            most = max(most, banks[m.seen[k] % 32])
        m.counts[WAVEFRONTS] += most
    else:
        m.counts[LOADED_SECTORS if op == Op.ld else STORED_SECTORS] += found
    return 0


@inlined
def _exchange(m: Machine, row: np.ndarray, registers: np.ndarray) -> None:
    """Shuffles, votes and reductions, always over the whole warp."""
    given, together = registers[row[OPERANDS + 1]], 0 if row[p.OP] == Op.ballot else np.iinfo(np.int64).max
    for lane in range(32):
        m.seen[lane] = given[lane ^ registers[row[OPERANDS + 2], lane]] if row[p.OP] == Op.shfl else 0
        together = (
            together | (given[lane] & 1) << lane
            if row[p.OP] == Op.ballot
            else min(together, extended(given[lane], 32, row[p.SIGNED]))
        )
    for lane in range(32):
        registers[row[OPERANDS], lane] = m.seen[lane] if row[p.OP] == Op.shfl else together


@numba.njit(error_model="numpy", _nrt=False)
def _advance(m: Machine, registers: np.ndarray, paths: np.ndarray, warp: int) -> tuple[int, int]:
    """Run to the block's next barrier or to the end. Return any fault, and its line.

    `paths` is a stack of (next instruction, lanes, meeting point). Its row 0 has the depth and all the warp's lanes.
    """
    while paths[0, 0]:
        path = paths[paths[0, 0]]
        if path[0] == path[2] or not path[1]:
            paths[0, 0] -= 1
            continue
        row, here, lanes = m.code[path[0]], path[1], 0
        op, path[0] = row[p.OP], path[0] + 1
        for lane in range(32):
            m.counts[BUSY_LANES] += row[p.SLOTS] * (here >> lane & 1)
            lanes |= (row[p.GUARD] < 0 or registers[row[p.GUARD], lane] & 1 != row[p.UNLESS]) << lane
        m.counts[SLOTS], lanes = m.counts[SLOTS] + row[p.SLOTS], lanes & here
        if op == Op.bra or op == Op.ret:
            if lanes == here:
                path[0] = row[p.TARGET]
            elif lanes:
                onward, depth = path[0], paths[0, 0] - (path[2] == row[p.MEET])
                path[0], paths[0, 0] = row[p.MEET], depth + 2
                paths[depth + 1, 0], paths[depth + 1, 1], paths[depth + 1, 2] = row[p.TARGET], lanes, row[p.MEET]
                paths[depth + 2, 0], paths[depth + 2, 1], paths[depth + 2, 2] = onward, here & ~lanes, row[p.MEET]
        elif op < Op.ld:
            compute(row, registers, lanes)
        elif op < Op.shfl:
            fault = _access(m, row, registers, lanes, 32 * warp)
            if fault:
                return fault, row[p.LINE]
        elif lanes:
            named = paths[0, 1] if op == Op.sync_block else registers[row[OPERANDS + row[p.COUNT] - 1], 0] & _ALL
            if lanes != named or (op != Op.sync_block and named != _ALL):
                return Fault.partial_barrier.value, row[p.LINE]
            if op == Op.sync_block:
                m.counts[BARRIERS] += 1
                return 0, row[p.LINE]
            if op == Op.sync_warp:
                m.counts[CLOCK] += 1
                m.warp_synced[warp] = m.counts[CLOCK]
            else:
                _exchange(m, row, registers)
    return 0, 0


@numba.njit(error_model="numpy", nogil=True)
def run(m: Machine, initial: np.ndarray, blocks: int, threads: int) -> tuple[int, int]:
    """Return the first fault, and its line."""
    warps = -(-threads // 32)
    registers, paths = np.empty((warps, len(initial), 32), np.int64), np.zeros((warps, _DEPTH, 3), np.int64)
    for block in range(blocks):
        for byte in range(m.regions[0, 1]):
            m.touches[byte, WRITER] = m.touches[byte, READER] = m.touches[byte, OTHER_READER] = 0
        for warp in range(warps):
            for lane in range(32):
                for register in range(len(initial)):
                    registers[warp, register, lane] = initial[register]
                registers[warp, 0, lane], registers[warp, 1, lane], registers[warp, 2, lane] = (
                    32 * warp + lane,
                    threads,
                    block,
                )
            lanes = (1 << min(32, threads - 32 * warp)) - 1
            paths[warp, 0, 0], paths[warp, 0, 1] = 1, lanes
            paths[warp, 1, 0], paths[warp, 1, 1], paths[warp, 1, 2] = 0, lanes, len(m.code)
        m.counts[BLOCK_BEGAN], waiting_at = m.counts[CLOCK] + 1, -1
        while waiting_at:
            m.counts[CLOCK] += 1
            m.counts[BLOCK_SYNCED] = m.counts[CLOCK]
            for warp in range(warps):
                fault, line = _advance(m, registers[warp], paths[warp], warp)
                if fault or (warp and line != waiting_at):
                    return fault or Fault.partial_barrier.value, line or waiting_at
                waiting_at = line
    return 0, 0
