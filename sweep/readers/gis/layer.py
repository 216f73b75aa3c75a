"""What every GIS format is read into."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweep.machine.limits import MAX_SITES
from sweep.readers.shapes import Shape

MOST_FEATURES = 2 * MAX_SITES
"""A reader may stop at this many. Lines and areas count too, so it lies well above the limit on sites."""
OWN_ID = "feature id"
"""The heading for an id that a format keeps apart from the properties."""


@dataclass(frozen=True)
class Layer:
    shapes: Sequence[Shape]
    properties: Mapping[str, Sequence[Any]]
    """For each name, a value for each feature."""
    system: str
    """Empty where the file names none."""
    is_whole: bool = True
    prefers_degrees: bool = False
    """Whether points without a system are longitudes and latitudes where they could be."""
    remarks: Sequence[str] = ()
    """Notes that are due if this layer is read."""


def by_name(features: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The properties of these features as columns, with None where a feature lacks one."""
    names: Iterable[str] = dict.fromkeys(name for facts in features for name in facts)
    return {name: [facts.get(name) for facts in features] for name in names}
