"""OR-Library: bundles of named matrices, and single matrices with or without a name."""

import re
from dataclasses import dataclass, field

import numpy as np

from sweep.problem import checks
from sweep.errors import InputError, notes
from sweep.problem.instance import Instance
from sweep.machine.limits import require_size
from sweep.readers.numbers import line_numbers, plain_number, require_costs
from sweep.readers.request import Request, bare_name
from sweep.readers.text import Line, decode, filled_lines

_ROUNDING_SLACK = 2
"""The published 80-vertex matrices differ from their transposes by this much."""


@dataclass
class _Block:
    name: str
    start: int
    lines: list[Line] = field(default_factory=list)


def _is_name(line: Line) -> bool:
    words = line.text.split()
    return plain_number(words[0]) is None and len(words) == 1 and any(letter.isalpha() for letter in words[0])


def _blocks(text: str, default_name: str) -> list[_Block]:
    blocks: list[_Block] = []
    for line in filled_lines(text):
        started = any(block.lines for block in blocks[-2:])
        if re.fullmatch(r"[-=_*]{3,}|EOF|#.*", line.text):
            continue
        if _is_name(line):
            blocks = [*(blocks if started else []), _Block(bare_name(line.text), line.number)]
        elif started or plain_number(line.text.split()[0]) is not None:  # Anything else up there is a title.
            blocks = blocks or [_Block(default_name, line.number)]
            blocks[-1].lines.append(line)
    return blocks


def recognises(text: str) -> bool:
    """Whether the first line of numbers follows the name of a block, or holds a size alone with numbers below it."""
    lines = ["", *(line.text for line in filled_lines(text[:20_000])), "0"]
    for previous, line, following in zip(lines, lines[1:], lines[2:], strict=False):
        if all(plain_number(word) is not None for word in line.split()):
            is_size = line.isdigit() and plain_number(following.split()[0]) is not None
            return is_size or previous.lower().endswith((".txt", ".dat"))
    return False


def _matrix(block: _Block) -> tuple[np.ndarray, bool]:
    """The matrix, and whether the stated size counts the root."""
    rows = [line_numbers(line) for line in block.lines]
    if not rows or not (rows[0][0].is_integer() and rows[0][0] >= 1):
        raise InputError(f"line {block.start}: expected the size, a positive whole number")
    stated, values = int(rows[0][0]), np.concatenate(rows)[1:]
    require_size(max(2, stated))
    size = stated if len(values) == stated**2 else stated + 1
    if len(values) != size**2:
        raise InputError(
            f"lines {block.start} to {block.lines[-1].number}: the matrix is too "
            f"{'short' if len(values) < size**2 else 'long'}. It has {len(values):,} numbers, and size {stated} needs "
            f"{size**2:,} (or {stated**2:,} if it counts the root)"
        )
    require_size(size)
    counts = [(line.number, len(row) - (row is rows[0])) for line, row in zip(block.lines, rows, strict=True)]
    require_costs(values, counts, np.arange(size) * (size + 1))
    return values.reshape(size, size), size == stated


def _demands(name: str, size: int, blocks: list[_Block], request: Request) -> np.ndarray | None:
    """From the block of this size, which may also lie beside the file as a file of its own."""
    wanted = f"priz{size}r"
    for sibling in request.path.parent.glob(f"[pP][rR][iI][zZ]{size}[rR].*"):
        blocks = [*blocks, *_blocks(decode(sibling.read_bytes(), None, str(sibling)), wanted)]
    block = next((block for block in blocks if block.name.lower() == wanted), None)
    if block is None:
        if re.match(r"cm\d", name, re.IGNORECASE):
            raise InputError(f"its demands are missing: expected a block or a neighbouring file named {wanted}.dat")
        notes.warning(f"{name}: found no {wanted}.dat, so every demand is 1")
        return None
    demands = np.concatenate([np.zeros(0), *map(line_numbers, block.lines)])
    if len(demands) != size - 1:
        raise InputError(f"line {block.start}: {block.name} has {len(demands)} demands for {size - 1} terminals")
    return np.append(demands, 0)


def read(text: str, request: Request) -> list[Instance]:
    blocks, instances = _blocks(text, request.path.stem), []
    for block in blocks:
        if re.fullmatch(r"priz\d+r", block.name, re.IGNORECASE) or not request.wants(block.name):
            continue
        try:
            costs, counts_root = _matrix(block)
            ids = checks.clean_ids(None, len(costs))
            checks.symmetrise(costs, ids, block.name, _ROUNDING_SLACK)
            demands = _demands(block.name, len(costs), blocks, request) if counts_root else None
            root = request.root_among(ids, len(ids) - 1)
            instances.append(Instance(block.name, ids, root, demands, None, matrix=costs))
        except InputError as error:
            raise InputError(f"instance {block.name}: {error}") from None
    return instances
