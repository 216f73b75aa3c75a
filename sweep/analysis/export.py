"""A tree as an edge list, as JSON, as GeoJSON or as a picture."""

import json
import os
from typing import Any

import numpy as np

from sweep.analysis.output import EXPORTS, PICTURES, output_format, write_file
from sweep.errors import InputError
from sweep.analysis.formatting import as_csv
from sweep.problem.instance import Instance
from sweep.problem.metrics import degrees_from_tsplib
from sweep.problem.tree import Tree


def longitudes_latitudes(instance: Instance) -> np.ndarray | None:
    kind = (instance.metric or "").partition(":")[0]
    if instance.coordinates is None or kind not in ("great-circle", "geo"):
        return None
    places = (degrees_from_tsplib(instance.coordinates) if kind == "geo" else instance.coordinates)[:, ::-1].copy()
    places[:, 0] -= 360 * np.sign(places[:, 0]) * (np.abs(places[:, 0]) > 180)
    return places


def require_format(instance: Instance, format: str) -> None:
    if format == "geojson" and longitudes_latitudes(instance) is None:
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
    places = np.asarray(longitudes_latitudes(instance)).tolist()
    sites = [
        (
            {"type": "Point", "coordinates": places[v]},
            {"vertex": v, "id": label, "demand": int(instance.demands[v]), "root": v == instance.root},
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
        return as_csv(table.column_names, edges)
    about = {"instance": tree.instance.name, "capacity": tree.capacity, "cost": tree.cost}
    if format == "geojson":
        content = {"type": "FeatureCollection", **about, "features": _features(tree, edges)}
    else:
        content = {**about, "root": tree.instance.root, "ids": tree.instance.ids, "parent": tree.parent, "edges": edges}
    return json.dumps(content, ensure_ascii=False) + "\n"


def save_tree(tree: Tree, path: str | os.PathLike[str]) -> None:
    """Write a tree in the format that the name ends in: .csv, .json, .geojson, .png, .svg or .pdf."""
    format = output_format(path, EXPORTS + PICTURES)
    if format in EXPORTS:
        write_file(path, tree_text(tree, format).encode())
        return
    from sweep.analysis.tree_plot import plot_tree

    plot_tree(tree, path)
