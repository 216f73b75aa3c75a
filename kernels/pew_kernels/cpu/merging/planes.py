"""The count of partners, as the merging kernels take it. Each partner has a *plane* of lanes."""

from typing import NamedTuple

from pew_kernels.compiling.jit import helper

MOST_UNROLLED = 2


class Planes(NamedTuple):
    """Their count, as `plane_count` reads it. For few, it is part of the type, so that their loops are unrolled."""

    unrolled: tuple[None, ...]
    more: int | None


def planes_for(partners: int) -> Planes:
    if partners <= MOST_UNROLLED:
        return Planes((None,) * partners, None)
    return Planes((None,), partners - 1)


@helper
def _or_zero(count: int | None) -> int:
    return 0 if count is None else count


@helper
def plane_count(planes: Planes) -> int:
    return len(planes.unrolled) + _or_zero(planes.more)
