"""OR-Library: bundles of named matrices, and single matrices with or without a name."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from sweep.errors import InputError, notes
from sweep.machine.limits import require_size
from sweep.problem import checks, links
from sweep.problem.instance import Instance
from sweep.readers.numbers import line_numbers, plain_number, require_costs
from sweep.readers.request import Request, bare_name
from sweep.readers.text import Line, decode, filled_lines

_ROUNDING_SLACK = 2
"""The published 80-vertex matrices differ from their transposes by this much."""
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[+-]?(?i:nan|inf(?:inity)?)"
_RULE_OR_COMMENT = re.compile(r"[-=_*]{3,}|EOF|#.*")
_LINE_OF_NUMBERS = re.compile(rf"\n(?:[^\S\n]*+(?>{_NUMBER})(?!\S))++[^\S\n]*+(?=\n|\Z)")


@dataclass
class _Block:
    name: str
    start: int
    lines: list[Line] = field(default_factory=list)


def _is_name(line: Line) -> bool:
    word, *rest = line.text.split(maxsplit=1)
    return not rest and plain_number(word) is None and any(letter.isalpha() for letter in word)


def _blocks(text: str, default_name: str) -> list[_Block]:
    blocks: list[_Block] = []
    for line in filled_lines(text):
        if _RULE_OR_COMMENT.fullmatch(line.text):
            continue
        started = any(block.lines for block in blocks[-2:])
        if _is_name(line):
            blocks = [*(blocks if started else []), _Block(bare_name(line.text), line.number)]
        elif started or plain_number(line.text.split()[0]) is not None:  # Anything else up there is a title.
            blocks = blocks or [_Block(default_name, line.number)]
            blocks[-1].lines.append(line)
    return blocks


def _is_other_table(text: str) -> bool:
    """Whether lines that begin with a lone number are a triangle, or a count with that many sites or links."""
    rows = [line.text.split() for line in filled_lines(text)]
    rows = rows[next((i for i, row in enumerate(rows) if all(plain_number(w) is not None for w in row)), -1) :]
    stated, widths = plain_number(rows[0][0]) or 0, [len(row) for row in rows[1:]]
    if sum(widths) in (stated * stated, (stated + 1) * (stated + 1)):
        return False
    steps = {b - a for a, b in itertools.pairwise(widths)}
    return steps in ({1}, {-1}) or (len(widths) == stated > 3 and set(widths) in ({2}, {3}))


def recognises(text: str) -> bool:
    """Whether the first line of numbers follows the name of a block, or holds a size alone with numbers below it."""
    if not (found := _LINE_OF_NUMBERS.search(f"\n{text}")):
        return False
    above = text[: found.start()].rstrip()
    if above[-4:].lower() in (".txt", ".dat"):
        return True
    below = text[found.end() - 1 :].split(maxsplit=1)
    is_size = found[0].strip().isdigit() and (plain_number(below[0]) is not None if below else not above)
    return is_size and not _is_other_table(text)


def _matrix(block: _Block, request: Request) -> tuple[np.ndarray, bool]:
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
    require_costs(values, counts, np.arange(size) * (size + 1), request.links)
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
            costs, counts_root = _matrix(block, request)
            ids = checks.clean_ids(None, len(costs))
            links.clean_costs(costs, ids, block.name, request.links, _ROUNDING_SLACK)
            demands = _demands(block.name, len(costs), blocks, request) if counts_root else None
            roots = request.roots_among(ids, [len(ids) - 1])
            if request.roots is None and block.start == block.lines[0].number:
                notes.warning(
                    f"{request.path}: a size above a matrix is OR-Library's layout, so the root is the last vertex, "
                    f"{len(ids) - 1}. For the first, give --root 0"
                )
            missing = request.links.missing
            instances.append(Instance(block.name, ids, roots, demands, None, matrix=costs, missing=missing))
        except InputError as error:
            raise InputError(f"instance {block.name}: {error}") from None
    return instances
