"""From PTX text to a table with a row for each instruction."""

import functools
import re
import struct
from enum import IntEnum
from typing import Any, NamedTuple

import networkx
import numpy as np

Op = IntEnum(  # type: ignore[misc]
    "Op",
    "mov add sub mul mad mulhi div rem rcp sqrt min max abs neg and_ or_ xor not_ shl shr bfind popc lop3 bfe bfi "
    "setp selp cvt to_float narrow floor ceil pack low high ld st cas atomic_min "
    "shfl ballot redux sync_warp sync_block bra ret",
)
OP, BITS, SIGNED, FLOAT, OUT_BITS, MODE, GUARD, UNLESS, OFFSET, TARGET, MEET, SLOTS, LINE, COUNT, OPERANDS = range(15)
"""The columns. `MODE` is a comparison or a memory space, and `MEET` is where lanes that part here join again."""
GLOBAL, SHARED, PARAMETER = range(3)
LESS, EQUAL, GREATER, UNORDERED = 1, 2, 4, 8
SPECIAL = ("%tid.x", "%ntid.x", "%ctaid.x")

_TESTS = {"lt": LESS, "lo": LESS, "le": LESS | EQUAL, "ls": LESS | EQUAL, "eq": EQUAL, "ne": LESS | GREATER}
_TESTS |= {"gt": GREATER, "hi": GREATER, "ge": GREATER | EQUAL, "hs": GREATER | EQUAL}
_TESTS |= {f"{name}u": _TESTS[name] | UNORDERED for name in ("lt", "le", "eq", "ne", "gt", "ge")}
_TESTS |= {"nan": UNORDERED, "num": LESS | EQUAL | GREATER}
_NAMED = {
    "cvta": "mov",
    "and": "and_",
    "or": "or_",
    "not": "not_",
    "mul.hi": "mulhi",
    "atom.cas": "cas",
    "atom.min": "atomic_min",
    "shfl.sync.bfly": "shfl",
    "vote.sync.ballot": "ballot",
    "redux.sync.min": "redux",
    "bar.warp.sync": "sync_warp",
    "bar.sync": "sync_block",
    "barrier.sync": "sync_block",
    "exit": "ret",
}
_CONVERSIONS = {
    **{f"cvt.rn.f32.{kind}": "to_float" for kind in ("s32", "u32", "s16", "u16")},
    "cvt.rn.f32.f64": "narrow",
    "cvt.rmi.f64.f64": "floor",
    "cvt.rpi.f64.f64": "ceil",
}
_PLAIN_WORDS = {
    "global",
    "shared",
    "param",
    "nc",
    "to",
    "rn",
    "lo",
    "wide",
    "uni",
    "v2",
    "v4",
    "relaxed",
    "gpu",
    "volatile",
}


class Program(NamedTuple):
    code: np.ndarray
    registers: np.ndarray
    """What each holds at the start. Numbers in the text are registers too."""
    parameters: int


def _slots(name: str, kinds: list[str], words: list[str]) -> int:
    """About as many machine instructions as it becomes. Copies, signs and logic on predicates fold into others."""
    kind = kinds[0] if kinds else ""
    is_long = kind in ("s64", "u64", "b64")
    if (
        name in ("mov", "cvt", "pack", "low", "high")
        or "param" in words
        or (kind == "pred" and name != "xor")
        or (kind == "f32" and name in ("abs", "neg"))
    ):
        return 0
    if name in ("div", "rem", "rcp", "sqrt"):
        return 8 if kind == "f32" else 70 if is_long else 20
    return 1 if not is_long or name in ("ld", "st", "shl") else 3 if name in ("mul", "mad", "mulhi") else 2


def _number(text: str) -> int:
    value = int(text[2:], 16) if re.match("0[fFdD]", text) else int(text.removesuffix("U"), 0)
    return struct.unpack("<q", struct.pack("<Q", value % 2**64))[0]


def _decode(opcode: str) -> tuple[str, dict[int, int]]:
    words = opcode.split(".")
    kinds = [word for word in words if re.fullmatch(r"[busf](8|16|32|64)|pred", word)]
    test = words.pop(1) if words[0] == "setp" else ""
    name = ".".join(word for word in words if word not in kinds and word not in _PLAIN_WORDS)
    name, kind = _NAMED.get(name, name), kinds[-1] if kinds else "b32"
    name = _CONVERSIONS.get(opcode, name)
    inexact = any(each[0] == "f" for each in kinds) and (
        name in ("cvt", "mad") or (name == "mul" and "rn" not in words)
    )
    if name not in Op.__members__ or inexact or (test and test not in _TESTS):
        raise ValueError(f"{opcode} is not supported")  # That covers all fused and approximate arithmetic.
    bits = 1 if kind == "pred" else int(kind[1:])
    out_bits = int(kinds[0][1:]) if name == "cvt" else 2 * bits if "wide" in words else bits
    mode = _TESTS[test] if test else PARAMETER if "param" in words else SHARED if "shared" in words else GLOBAL
    columns = {OP: Op[name], BITS: bits, SIGNED: kind[0] == "s", FLOAT: kind[0] == "f", OUT_BITS: out_bits, MODE: mode}
    return name, columns | {SLOTS: _slots(name, kinds, words)}


def _meeting_points(code: np.ndarray) -> list[int]:
    """Each instruction's immediate post-dominator."""
    backwards, end = networkx.DiGraph(), len(code)
    for at, row in enumerate(code):
        if row[OP] in (Op.bra, Op.ret):
            backwards.add_edge(row[TARGET], at)
        if row[OP] not in (Op.bra, Op.ret) or row[GUARD] >= 0:
            backwards.add_edge(at + 1, at)
    found = networkx.immediate_dominators(backwards, end)
    return [found.get(at, end) for at in range(end)]


def _without_vectors(content: str) -> list[str]:
    """A `mov` that packs two registers into one, or takes one apart, as instructions of our own."""
    if found := re.fullmatch(r"(.*)mov(\.b\d+)\s+(\S+),\s*\{([^,]+),([^,]+)\};\s*", content):
        guard, kind, whole, low, high = found.groups()
        return [f"{guard}pack{kind} {whole}, {low}, {high};"]
    if found := re.fullmatch(r"(.*)mov(\.b\d+)\s+\{([^,]+),([^,]+)\},\s*(\S+);\s*", content):
        guard, kind, low, high, whole = found.groups()
        return [f"{guard}low{kind} {low}, {whole};", f"{guard}high{kind} {high}, {whole};"]
    return [content]


@functools.cache
def parse(ptx: str) -> Program:
    text = re.sub(r"//.*", "", ptx)
    entry = re.search(r"\.entry\s+[\w$]+\s*\(([^)]*)\)[^{]*\{", text)
    if not entry:
        raise ValueError("there is no kernel")
    parameters = re.findall(r"\.param\s+\.\w64\s+(?:\.\w+\s+|\d+\s+)*([\w$]+)", entry[1])
    values = {name: 8 * place for place, name in enumerate(parameters)}
    values |= dict.fromkeys(re.findall(r"\.extern\s+\.shared[^;]*?([\w$]+)\[\]", text), 0)
    rows: list[Any] = []
    places, labels, jumps = {name: place for place, name in enumerate(SPECIAL)}, {}, {}
    body = re.split(r"^\}", text[entry.end() :], maxsplit=1, flags=re.MULTILINE)[0]
    numbered = enumerate(body.split("\n"), text.count("\n", 0, entry.end()) + 1)
    for line, content in ((line, each) for line, written in numbered for each in _without_vectors(written)):
        if content.strip().endswith(":"):
            labels[content.strip()[:-1]] = len(rows)
        elif re.match(r"\s*\.(local|shared)", content):
            raise ValueError(f"line {line}: local and static shared memory are not supported")
        elif found := re.fullmatch(r"\s*(?:@(!?)(\S+)\s+)?([a-z][\w.]*)\s*(.*);\s*", content):
            unless, guard, opcode, rest = found.groups()
            try:
                name, columns = _decode(opcode)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
            operands = re.findall(r"[^\s,{}]+", re.sub(r"\[.*\]", "", rest))
            if address := re.search(r"\[([^\]+]+)(?:\+(-?\d+))?\]", rest):  # It goes first.
                operands, columns[OFFSET] = [address[1], *operands], int(address[2] or 0)
            elif "{" in rest:
                raise ValueError(f"line {line}: {opcode} on vectors is not supported")
            if name == "bra":
                jumps[len(rows)] = operands.pop()
            values |= {operand: _number(operand) for operand in operands if re.match(r"-?\d", operand)}
            columns |= {GUARD: places.setdefault(guard, len(places)) if guard else -1, UNLESS: bool(unless)}
            columns |= {OPERANDS + k: places.setdefault(operand, len(places)) for k, operand in enumerate(operands)}
            columns |= {LINE: line, COUNT: len(operands)}
            rows.append([columns.get(column, 0) for column in range(OPERANDS + 5)])
    code = np.array(rows, np.int64)
    code[:, TARGET] = [labels[jumps[at]] if at in jumps else len(code) for at in range(len(code))]
    code[(code[:, OP] == Op.bra) & (code[:, GUARD] < 0) & (code[:, TARGET] == np.arange(1, len(code) + 1)), SLOTS] = 0
    code[:, MEET] = _meeting_points(code)
    never_set = 0x5EEDDEAD5EEDDEAD
    return Program(code, np.array([values.get(name, never_set) for name in places], np.int64), len(parameters))
