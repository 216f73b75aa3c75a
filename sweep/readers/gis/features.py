"""A layer's features as sites. Each feature and each property is read, or is named in a note."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError, listing, notes
from sweep.machine.limits import MAX_SITES
from sweep.problem import headings
from sweep.readers import places, shapes, sites
from sweep.readers.gis.layer import Layer
from sweep.readers.ledger import Layout
from sweep.readers.request import Request
from sweep.readers.site_list import Sites
from sweep.readers.table import Row, Table, cell_text

_CENTROIDS = ". With --centroids, an area counts as a site"


def has_sites(layer: Layer, request: Request) -> bool:
    return any(shapes.could_be_a_site(shape, request.centroids) for shape in layer.shapes)


def no_points(layers: Sequence[Layer]) -> InputError:
    found = [shape for layer in layers for shape in layer.shapes if shape is not None]
    cause = f": its {len(found):,} features are lines or areas" if found else ""
    return InputError(f"it has no points{cause}{_CENTROIDS * any(map(shapes.is_area, found))}")


def _text(value: Any) -> str:
    is_nan = isinstance(value, float) and value != value
    return "" if is_nan else cell_text(value)


def _feature_text(layer: Layer, index: int) -> str:
    """Its number in the file, and its name if it has one."""
    named = (values[index] for name, values in layer.properties.items() if headings.stands_for(name, "id"))
    label = next(filter(None, map(_text, named)), "")
    return f"feature {index + 1}" + f" ({label!r})" * bool(label)


def _note_other_features(layer: Layer, others: list[int], request: Request) -> None:
    named = (f"the {shapes.kind_of(layer.shapes[i])} of {_feature_text(layer, i)}" for i in others)
    count = "1 feature that is not a point" if len(others) == 1 else f"{len(others):,} features that are not points"
    has_areas = any(shapes.is_area(layer.shapes[i]) for i in others)
    notes.warning(f"{request.path}: ignoring {count}: {listing(named, most=10)}{_CENTROIDS * has_areas}")


def _properties(layer: Layer, kept: list[int], request: Request) -> Layout:
    """Of the features that are sites. A property that none of them has is left out, unless the user names it."""
    columns = {name: [_text(values[i]) for i in kept] for name, values in layer.properties.items()}
    named = request.columns.named.values()
    if empty := [name for name, cells in columns.items() if not any(cells) and name not in named]:
        notes.warning(f"{request.path}: ignoring the properties that no site has: {listing(map(repr, empty))}")
        columns = {name: cells for name, cells in columns.items() if name not in empty}
    rows = [Row(index + 1, [cells[place] for cells in columns.values()]) for place, index in enumerate(kept)]
    return Layout(list(columns), rows)


def _with_root_property(table: Table, layout: Layout, request: Request) -> Request:
    """The property `root` marks the roots, unless the user names them."""
    if request.roots is None and not request.columns.has("root"):
        for column, name in enumerate(layout.headings):
            if name.casefold() == "root" and sites.marked_rows(table, layout, column):
                return dataclasses.replace(request, columns=request.columns.with_role("root", name))
    return request


def gather(layer: Layer, request: Request) -> Sites:
    if not layer.is_whole:
        raise InputError(f"its {len(layer.shapes):,} or more features are past the limit of {MAX_SITES:,} vertices")
    is_site, points = shapes.site_points(layer.shapes, request.centroids, lambda i: _feature_text(layer, i))
    if not is_site.any():
        raise no_points([layer])
    for remark in layer.remarks:
        notes.warning(f"{request.path}: {remark}")
    if not is_site.all():
        _note_other_features(layer, np.flatnonzero(~is_site).tolist(), request)
    layout = _properties(layer, np.flatnonzero(is_site).tolist(), request)
    table = Table(layout.rows, mark=request.decimal or ".", is_of_features=True)
    request = _with_root_property(table, layout, dataclasses.replace(request, decimal=table.mark))
    if request.columns.has("x", "y", "lat", "lon"):
        return sites.gather(table, layout, request)
    found = places.from_points(table, layout, points, layer.system, layer.prefers_degrees, request)
    return sites.at_places(table, layout, request.columns.masked(layout.headings), found, request)
