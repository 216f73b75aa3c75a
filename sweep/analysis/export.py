"""A tree as an edge list, as JSON, as GeoJSON or as a picture."""

import json
import os
from typing import Any

import numpy as np

from sweep.analysis.files import EXPORTS, PICTURES, output_format, write_file
from sweep.errors import InputError
from sweep.problem.instance import Instance
from sweep.problem.metrics import longitudes_latitudes
from sweep.problem.tree import Tree
from sweep.showing.tables import as_csv


def require_format(instance: Instance, format: str) -> None:
    if format == "geojson" and longitudes_latitudes(instance.coordinates, instance.metric) is None:
        raise InputError(f"{instance.name} has no lat and lon, which GeoJSON needs: export CSV or JSON")


def _line(a: list[float], b: list[float]) -> dict[str, Any]:
    if abs(a[0] - b[0]) <= 180:
        return {"type": "LineString", "coordinates": [a, b]}
    # RFC 7946 asks for a cut at the antimeridian.
    edge = 180.0 if a[0] > 0 else -180.0
    latitude = a[1] + (b[1] - a[1]) * (edge - a[0]) / ((b[0] + 2 * edge - a[0]) or 1)
    return {"type": "MultiLineString", "coordinates": [[a, [edge, latitude]], [[-edge, latitude], b]]}


def _features(tree: Tree, edges: list[dict[str, Any]]) -> list[dict[str, Any]]:
    instance = tree.instance
    places = np.asarray(longitudes_latitudes(instance.coordinates, instance.metric)).tolist()
    sites = [
        (
            {"type": "Point", "coordinates": places[v]},
            {"vertex": v, "id": label, "demand": int(instance.demands[v]), "root": tree.parent[v] < 0},
        )
        for v, label in enumerate(instance.ids)
    ]
    lines = [(_line(places[edge["vertex"]], places[edge["parent"]]), edge) for edge in edges]
    return [{"type": "Feature", "geometry": geometry, "properties": facts} for geometry, facts in lines + sites]


def tree_text(tree: Tree, format: str) -> str:
    require_format(tree.instance, format)
    table = tree.edges()
    edges = table.to_pylist()
    if format == "csv":
        if "path" in table.column_names:  # As JSON, since an id may hold any separator.
            edges = [{**edge, "path": json.dumps(edge["path"], ensure_ascii=False)} for edge in edges]
        return as_csv(table.column_names, edges)
    about = {"instance": tree.instance.name, "capacity": tree.capacity, "cost": tree.cost}
    if format == "geojson":
        content = {"type": "FeatureCollection", **about, "features": _features(tree, edges)}
    else:
        roots = {"root": tree.instance.root, "roots": tree.instance.roots}
        content = {**about, **roots, "ids": tree.instance.ids, "parent": tree.parent, "edges": edges}
    return json.dumps(content, ensure_ascii=False) + "\n"


def save_tree(tree: Tree, path: str | os.PathLike[str]) -> None:
    """Write a tree in the format that the name ends in: .csv, .json, .geojson, .png, .svg or .pdf."""
    format = output_format(path, EXPORTS + PICTURES)
    if format in EXPORTS:
        write_file(path, tree_text(tree, format).encode())
        return
    from sweep.analysis.plots.kinds import plot_tree

    plot_tree(tree, path)
