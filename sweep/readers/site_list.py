"""Sites as a file gives them, and how two such lists become one."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.readers import systems
from sweep.readers.systems import Coordinates

_FAR_OFF = 5


@dataclass(frozen=True)
class Sites:
    coordinates: Coordinates
    ids: list[str] | None
    demands: np.ndarray | None
    roots: Sequence[int]
    """Those that the file marks."""
    place: Callable[[int], str]
    """Where a site stands in the file, such as "line 5"."""
    columns: str
    """Those that were taken, as `--columns` would name them."""
    capacity: int | None = None
    title: str = ""

    def __len__(self) -> int:
        return len(self.coordinates.east)


def _in_terms_of(given: Coordinates, other: Coordinates, source: str) -> Coordinates:
    """The roots' coordinates in the system and the unit of the other sites."""
    if given.whole_system and other.whole_system:
        return systems.transformed(given, other.whole_system)
    if systems.is_in_degrees(given) != systems.is_in_degrees(other):
        raise InputError(
            "the roots and the other sites do not share a coordinate system: one file has degrees, and the other a "
            "plane that it does not name. Convert one, or see --coordinates"
        )
    if given.metres and other.metres:
        factor = given.metres / other.metres
        return given._replace(east=given.east * factor, north=given.north * factor)
    if given.system != other.system or (given.metres or 1) != (other.metres or 1):
        notes.warning(f"{source}: took the roots and the other sites to lie in one plane, with one unit")
    return given


def _joined_ids(roots: Sites, others: Sites, source: str) -> list[str]:
    """Sites without ids go by their new positions. Roots whose ids clash get their file's or layer's name first."""
    other_ids = others.ids or [str(len(roots) + i) for i in range(len(others))]
    root_ids = roots.ids or [str(i) for i in range(len(roots))]
    if not set(root_ids).isdisjoint(other_ids):
        root_ids = [f"{roots.title}:{label}" for label in root_ids]
        notes.warning(f"{source}: other sites have the ids of roots, so the roots are {listing(root_ids, most=5)}")
    return root_ids + other_ids


def with_roots_first(roots: Sites, others: Sites, source: str) -> Sites:
    count, own = len(roots), others.coordinates
    first = _in_terms_of(roots.coordinates, own, source)

    def place(site: int) -> str:
        return f"{roots.title}, {roots.place(site)}" if site < count else others.place(site - count)

    return dataclasses.replace(
        others,
        coordinates=own._replace(east=np.r_[first.east, own.east], north=np.r_[first.north, own.north]),
        ids=_joined_ids(roots, others, source),
        demands=None if others.demands is None else np.r_[np.zeros(count), others.demands],
        roots=[*range(count), *(count + root for root in others.roots)],
        place=place,
    )


def _note_a_site_at_zero(sites: Sites, found: Coordinates, source: str) -> None:
    """Tools give 0, 0 for a place that they did not find."""
    points = np.column_stack([found.east, found.north])
    is_zero = ~points.any(axis=1)
    if is_zero.any() and len(others := points[~is_zero]) > 1:
        nearest = np.abs(others).max(axis=1).min()
        if nearest > _FAR_OFF * np.ptp(others, axis=0).max() and nearest > (1 if found.degrees else 1e4):
            where = listing(map(sites.place, np.flatnonzero(is_zero).tolist()), most=5)
            notes.warning(f"{source}: a site lies at 0, 0, far from all others, so its place may be unknown: {where}")


def located(sites: Sites, source: str) -> Coordinates:
    """In degrees, or in a plane whose lengths are true."""
    found = sites.coordinates
    if found.system:
        found = systems.locate(found, source)
        if found.degrees and (is_far := (np.abs(found.east) > 360) | (np.abs(found.north) > 90)).any():
            raise InputError(
                f"{sites.place(is_far.argmax().item())}: this is no longitude and latitude. "
                "If the points are projected, give --coordinates planar"
            )
    _note_a_site_at_zero(sites, found, source)
    return found
