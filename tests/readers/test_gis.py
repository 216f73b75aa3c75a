"""Coordinate systems, GIS formats and Parquet."""

import io
import json
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sweep
from sweep.readers import archives
from tests.readers.test_layouts import as_workbook

IDS, LON_LAT = ["hub", "Győr", "b"], np.array([(9.48, 56.31), (9.49, 56.32), (9.47, 56.33)])
TRUE = sweep.Instance.from_coordinates(LON_LAT[:, ::-1], metric="great-circle").costs


def as_wkb(points):
    return [struct.pack("<BIdd", 1, 1, *point) for point in points]


def with_system(name, points):
    features = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": list(point)}} for point in points]
    return json.dumps({"type": "FeatureCollection", "crs": {"properties": {"name": name}}, "features": features})


def projected(code):
    pyproj = pytest.importorskip("pyproj", reason="needs the extra gis")
    return np.column_stack(pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*LON_LAT.T)).tolist()


@pytest.fixture
def without_gis(monkeypatch):
    for name in "pyproj", "pyogrio", "pyogrio.raw":
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize("code", [3857, 3395, 4087, 3035, 25832, 4230, 4807])
def test_a_named_system_gives_true_lengths(read, code):
    points = projected(code)
    ewkt = "id,geom\n" + "".join(
        f"{name},SRID={code};POINT({x} {y})\n" for name, (x, y) in zip(IDS, points, strict=True)
    )
    by_column = "x,y,epsg\n" + "".join(f"{x},{y},{code}\n" for x, y in points)
    for content in with_system(f"urn:ogc:def:crs:EPSG::{code}", points), ewkt, by_column:
        assert read(content).costs == pytest.approx(TRUE, rel=0.01)


@pytest.mark.parametrize(
    ("code", "lon", "lat"), [(31251, 10.3, 47.2), (31281, 10.3, 47.2), (27572, 2.3, 47), (2263, -74, 40.7)]
)
def test_a_true_projection_stays_a_plane_whatever_its_meridian_and_unit(read, caplog, code, lon, lat):
    pyproj = pytest.importorskip("pyproj", reason="needs the extra gis")
    to_plane = pyproj.Transformer.from_crs(4326, code, always_xy=True)
    points = [to_plane.transform(lon + step, lat + step) for step in (0, 0.01)]
    assert read(with_system(f"EPSG:{code}", points)).metric == "euclidean" and "changes lengths" not in caplog.text


def test_without_the_extra_an_unknown_system_is_refused_by_name(read, without_gis):
    points = [(1e6, 7e6), (1e6, 7.1e6)]
    with pytest.raises(sweep.InputError, match=r"EPSG:3857, needs .*\[gis\]"):
        read(with_system("EPSG:3857", points))
    assert read(with_system("EPSG:32632", points)).costs[0, 1] == 1e5
    with pytest.raises(sweep.InputError, match=r"GeoPackage file, which needs .*\[gis\]"):
        read(b"SQLite format 3\0".ljust(68, b"\0") + b"GPKG")


def test_mixed_systems_and_huge_numbers_are_refused(read):
    with pytest.raises(sweep.InputError, match="4326 on line 2, 3857 on line 3"):
        read("id,geom\na,SRID=4326;POINT(1 2)\nb,SRID=3857;POINT(1 3)")
    with pytest.raises(sweep.InputError, match="too large"):
        read(with_system("CRS84", [(0, 0), (10**400, 0)]))


@pytest.mark.parametrize(
    ("ending", "code", "zipped"),
    [("shp", 3857, False), ("shp", 25832, True), ("gpkg", 3857, False), ("kml", 4326, False), ("kml", 4326, True)],
)
def test_gis_files(tmp_path, ending, code, zipped):
    raw = pytest.importorskip("pyogrio.raw", reason="needs the extra gis")
    (tmp_path / "plain").mkdir()
    fields = [np.array(IDS, object), np.array([0, 4, 5])]
    shapes = np.array(as_wkb(projected(code)), object)
    raw.write(
        tmp_path / f"plain/a.{ending}",
        shapes,
        fields,
        ["name", "demand"],
        driver="LIBKML" if ending == "kml" else None,
        geometry_type="Point",
        crs=f"EPSG:{code}",
    )
    folder = (tmp_path / "plain").rename(tmp_path / "odd!name.zip?")
    path = tmp_path / "a.zip" if zipped else folder / f"a.{ending}"
    if zipped:
        with zipfile.ZipFile(path, "w") as archive:
            for file in folder.iterdir():
                archive.write(file, f"inner/{file.name}")
    found = sweep.read(path)
    assert (found.name, list(found.ids), found.demands.tolist()) == ("a", IDS, [0, 4, 5])
    assert found.costs == pytest.approx(TRUE, rel=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1250"])
def test_kml_in_any_encoding(read, encoding, without_gis):
    mark = "<Placemark><name>{}</name><Point><coordinates>{},{}</coordinates></Point></Placemark>"
    marks = "".join(mark.format(name, *point) for name, point in zip(IDS, LON_LAT, strict=True))
    text = f'<?xml version="1.0" encoding="{encoding}"?>\n<kml><Document>{marks}</Document></kml>'
    assert list(read(text.encode(encoding)).ids) == IDS


def test_parquet_needs_no_extra(read, without_gis):
    def saved(table):
        pq.write_table(table, content := io.BytesIO())
        return content.getvalue()

    geo = {"geo": json.dumps({"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}})}
    for table in (
        pa.table({"id": IDS, "lon": LON_LAT[:, 0], "lat": LON_LAT[:, 1]}),
        pa.table({"id": IDS, "geometry": as_wkb(LON_LAT)}, metadata=geo),
        pa.table({"from": IDS, "to": IDS[1:] + IDS[:1], "cost": [TRUE[0, 1], TRUE[1, 2], TRUE[2, 0]]}),
    ):
        found = read(saved(table))
        assert list(found.ids) == IDS and np.array_equal(found.costs, TRUE)
    with pytest.raises(sweep.InputError, match="not a readable Parquet file"):
        read(saved(table)[:-20])


def test_the_limit_on_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(sweep.InputError, match=r"unpacks to .* past the limit"):
        read(as_workbook(sites=[["x", "y"], [0, 0], [1, 1]]))
