"""What a formula may ask about a link. 0 is the root."""

from typing import Any, NamedTuple


class GrowTerms(NamedTuple):
    """For linking j to s, whose gate is g. f is the first vertex, and m the moving one."""

    s_to_j: Any
    g_to_j: Any
    g_to_s: Any
    root_to_s: Any
    root_to_j: Any
    f_to_j: Any
    m_to_j: Any
    demand_j: Any
    noise_j: Any
    capacity: Any


class MergeTerms(NamedTuple):
    """For linking i, whose gate is g, to j, whose gate is h."""

    i_to_j: Any
    root_to_i: Any
    root_to_j: Any
    root_to_g: Any
    root_to_h: Any
    demand_i: Any
    demand_j: Any
    load_g: Any
    load_h: Any
    noise_i: Any
    noise_j: Any
    capacity: Any


OF_THE_GATE = frozenset({"g_to_j", "g_to_s"})
OF_THE_SOURCE = OF_THE_GATE | {"s_to_j", "root_to_s"}
"""The other terms of `GrowTerms` stay the same for j throughout a construction."""
NOISES = frozenset({"noise_i", "noise_j"})
