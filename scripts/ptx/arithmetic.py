"""The instructions that work on each lane alone. A register holds its value's bits in an int64."""

import numba
import numpy as np

from scripts.ptx.program import BITS, EQUAL, FLOAT, GREATER, LESS, MODE, OP, OPERANDS, OUT_BITS, SIGNED, UNORDERED, Op

inlined = numba.njit(forceinline=True, error_model="numpy", _nrt=False)


@inlined
def extended(value: int, bits: int, signed: int) -> int:
    spare = 64 - bits
    return (value << spare) >> spare if signed else np.int64(np.uint64(value << spare) >> np.uint64(spare))  # type: ignore[return-value]


@inlined
def _order(a: float, b: float) -> int:
    return LESS if a < b else EQUAL if a == b else GREATER if a > b else UNORDERED


@inlined
def _on_floats(op: int, a: float, b: float) -> float:
    """In float64, which rounds these to float32 just as float32 itself would."""
    if op == Op.add or op == Op.sub:
        return a + b if op == Op.add else a - b
    if op == Op.mul or op == Op.div or op == Op.rcp:
        return a * b if op == Op.mul else a / b if op == Op.div else 1 / a
    if op == Op.min or op == Op.max:
        return b if a != a or (b < a if op == Op.min else b > a) else a
    if op == Op.floor or op == Op.ceil:
        return np.floor(a) if op == Op.floor else np.ceil(a)
    return abs(a) if op == Op.abs else np.sqrt(a) if op == Op.sqrt else -a


@inlined
def _high_half(a: int, b: int, signed: int) -> int:
    low, shift = np.uint64(0xFFFFFFFF), np.uint64(32)
    x, y = np.uint64(a), np.uint64(b)
    middle = (x >> shift) * (y & low) + ((x & low) * (y & low) >> shift)
    high = (x >> shift) * (y >> shift) + (middle >> shift) + (((middle & low) + (x & low) * (y >> shift)) >> shift)
    return np.int64(high) - signed * (b * (a < 0) + a * (b < 0))  # type: ignore[return-value]


@inlined
def _on_integers(op: int, a: int, b: int, c: int, bits: int, signed: int) -> int:
    """`a` is extended, and `b` and `c` are as they stand in their registers."""
    shift, b = b & 0xFFFFFFFF, extended(b, bits, signed)
    if op == Op.mad or op == Op.mul:
        return a * b + (c if op == Op.mad else 0)
    if op == Op.add or op == Op.sub:
        return a + b if op == Op.add else a - b
    if op == Op.and_ or op == Op.or_ or op == Op.xor:
        return a & b if op == Op.and_ else a | b if op == Op.or_ else a ^ b
    if op == Op.min or op == Op.max:
        return a if (a < b if signed else np.uint64(a) < np.uint64(b)) == (op == Op.min) else b
    if op == Op.shl:
        return a << shift if shift < bits else 0
    if op == Op.shr:
        return a >> min(shift, 63) if signed else extended(a >> shift, 64 - shift, 0) if shift < bits else 0
    if op == Op.div or op == Op.rem:
        whole = (
            (abs(a) // abs(b)) * (1 if (a < 0) == (b < 0) else -1) if signed else np.int64(np.uint64(a) // np.uint64(b))
        )
        return whole if op == Op.div else a - whole * b  # type: ignore[return-value]
    if op == Op.mulhi:
        return _high_half(a, b, signed) if bits == 64 else extended(a * b >> bits, bits, signed)
    if op == Op.pack:
        return extended(a, bits // 2, 0) | b << bits // 2
    if op == Op.low or op == Op.high:
        return extended(a if op == Op.low else a >> bits // 2, bits // 2, 0)
    if op == Op.bfe:
        return extended(a >> (b & 255), c & 255, signed)
    if op == Op.popc:
        ones = 0
        for place in range(bits):
            ones += a >> place & 1
        return ones
    if op == Op.bfind:
        found = -1
        while a >> (found + 1) > 0:
            found += 1
        return found
    return ~a if op == Op.not_ else -a if op == Op.neg or (op == Op.abs and a < 0) else a


@inlined
def _by_truth_table(table: int, a: int, b: int, c: int) -> int:
    result = 0
    for case in range(8):
        if table >> case & 1:
            result |= (a if case & 4 else ~a) & (b if case & 2 else ~b) & (c if case & 1 else ~c)
    return result


@inlined
def _as_float(value: int, bits: int) -> float:
    return np.float64(np.int32(value).view(np.float32)) if bits == 32 else np.int64(value).view(np.float64)


@numba.njit(error_model="numpy", _nrt=False)
def compute(row: np.ndarray, registers: np.ndarray, lanes: int) -> None:
    op, bits, signed, out_bits = row[OP], row[BITS], row[SIGNED], row[OUT_BITS]
    out, x, y, z = (
        registers[row[OPERANDS]],
        registers[row[OPERANDS + 1]],
        registers[row[OPERANDS + 2]],
        registers[row[OPERANDS + 3]],
    )
    for lane in range(32):
        if not lanes >> lane & 1:
            continue
        if op == Op.mov or op == Op.selp:
            out[lane] = x[lane] if op == Op.mov or z[lane] & 1 else y[lane]
        elif op == Op.to_float:
            out[lane] = np.float32(extended(x[lane], bits, signed)).view(np.int32)
        elif op == Op.bfi:
            field = (1 << registers[row[OPERANDS + 4], lane]) - 1 << z[lane]
            out[lane] = extended(y[lane] & ~field | x[lane] << z[lane] & field, bits, 0)
        elif op == Op.lop3:
            table = registers[row[OPERANDS + 4], lane]
            out[lane] = extended(_by_truth_table(table, x[lane], y[lane], z[lane]), bits, 0)
        elif op == Op.narrow:
            out[lane] = np.float32(_as_float(x[lane], bits)).view(np.int32)
        elif row[FLOAT]:
            a, b = _as_float(x[lane], bits), _as_float(y[lane], bits)
            if op == Op.setp:
                out[lane] = _order(a, b) & row[MODE] > 0
            else:
                result = _on_floats(op, a, b)
                out[lane] = np.float32(result).view(np.int32) if bits == 32 else np.float64(result).view(np.int64)
        elif op == Op.setp:
            i, j = extended(x[lane], bits, signed), extended(y[lane], bits, signed)
            below = i < j if signed else np.uint64(i) < np.uint64(j)
            out[lane] = (EQUAL if i == j else LESS if below else GREATER) & row[MODE] > 0
        else:
            whole = _on_integers(op, extended(x[lane], bits, signed), y[lane], z[lane], bits, signed)
            out[lane] = extended(whole, out_bits, signed)
