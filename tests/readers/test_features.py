"""Every feature and every property of a GIS file is read, or is named in a note, or the file is refused."""

import io
import json
import sqlite3
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from shapely.geometry import mapping

import sweep

POINTS = [shapely.Point(9 + i / 100, 51 + i % 2 / 100) for i in range(3)]
LAT_LON = [[point.y, point.x] for point in POINTS]
OUTLINES = [point.buffer(1e-4, cap_style="square") for point in POINTS]
LINE = shapely.LineString(POINTS)
NAMES = ["Süd", "Río", "Ås"]


def save_geojson(path, shapes, **columns):
    features = [
        {"type": "Feature", "geometry": shape and mapping(shape), "properties": {k: v[i] for k, v in columns.items()}}
        for i, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def save_kml(path, shapes, **columns):
    def geometry(shape):
        text = " ".join(f"{x},{y}" for x, y in shapely.get_coordinates(shape).tolist())
        inner = f"<coordinates>{text}</coordinates>"
        if shape.geom_type == "Polygon":
            inner = f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs>"
        return f"<{shape.geom_type}>{inner}</{shape.geom_type}>"

    marks = ""
    for i, shape in enumerate(shapes):
        data = "".join(f"<Data name='{k}'><value>{v[i]}</value></Data>" for k, v in columns.items() if v[i] is not None)
        mark = f"<Placemark><ExtendedData>{data}</ExtendedData>{geometry(shape) if shape else ''}</Placemark>"
        marks += mark if i else f"<Folder><Folder>{mark}</Folder></Folder>"
    path.write_text(f"<kml xmlns='http://earth.google.com/kml/2.1'>{marks}</kml>", encoding="utf-8")


def geo_metadata(encoding="WKB", **more):
    return {"geo": json.dumps({"primary_column": "geometry", "columns": {"geometry": {"encoding": encoding, **more}}})}


def save_parquet(path, shapes, **columns):
    pq.write_table(pa.table({**columns, "geometry": shapely.to_wkb(shapes)}, metadata=geo_metadata()), path)


def save_by_gdal(path, shapes, options=(), **columns):
    raw = pytest.importorskip("pyogrio.raw", reason="needs the extra gis")
    fields = [np.array(values, object if isinstance(values[0], str) else None) for values in columns.values()]
    options = {"geometry_type": "Unknown", "crs": "EPSG:4326", **dict(options)}
    raw.write(path, shapely.to_wkb(shapes), fields, list(columns), **options)


SAVERS = {"geojson": save_geojson, "kml": save_kml, "parquet": save_parquet, "gpkg": save_by_gdal}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(shapes, **columns):
        SAVERS[request.param](path := tmp_path / f"a.{request.param}", shapes, **columns)
        return path

    return save


def test_ids_roots_and_demands_are_read_and_the_rest_is_named(saved, caplog):
    columns = {"id": ["line", *NAMES], "root": [0, 0, 1, 0], "demand": [0, 4, 0, 5], "X": [1] * 4, "Y": [2] * 4}
    found = sweep.read(saved([LINE, *POINTS], kind=["total"] * 4, **columns))
    assert (list(found.ids), found.roots, found.demands.tolist()) == (NAMES, (1,), [4, 0, 5])
    assert found.coordinates.tolist() == LAT_LON
    assert "LineString of feature 1 ('line')" in caplog.text and "'kind', 'X', 'Y'" in caplog.text


def test_outlines_need_the_option(saved, caplog):
    with pytest.raises(sweep.InputError, match=r"no points.*--centroids"):
        sweep.read(saved(OUTLINES))
    path = saved([OUTLINES[0], *POINTS[1:]])
    assert len(sweep.read(path)) == 2 and "--centroids" in caplog.text
    assert sweep.read(path, centroids=True).coordinates == pytest.approx(np.array(LAT_LON))


def test_a_feature_without_a_place_is_refused_by_name(saved):
    with pytest.raises(sweep.InputError, match=r"feature 2 \('Río'\) has no geometry"):
        sweep.read(saved([POINTS[0], None, POINTS[2]], name=NAMES))


def test_outlines_as_wkt(read):
    content = "name,shape\n" + "".join(f'{name},"{area}"\n' for name, area in zip(NAMES, OUTLINES, strict=True))
    with pytest.raises(sweep.InputError, match=r"line 2.*--centroids"):
        read(content)
    assert read(content, centroids=True).coordinates == pytest.approx(np.array(LAT_LON))


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"type": "Point", "coordinates": [None, 51]}, r"feature 2: the coordinates '\[null, 51\]' make no Point"),
        ({"type": "Point", "coordinates": [9]}, "make no Point"),
        ({"type": "Point", "coordinates": []}, "feature 2 has no geometry"),
        ({"type": "Pont"}, "no kind of geometry"),
        ({"type": "MultiPoint", "coordinates": [[9, 51], [9, 52]]}, "feature 2 holds several sites"),
    ],
)
def test_faulty_geojson(read, geometry, message):
    features = [{"type": "Feature", "geometry": each} for each in (mapping(POINTS[0]), geometry)]
    with pytest.raises(sweep.InputError, match=message):
        read(json.dumps({"type": "FeatureCollection", "features": features}))


def test_ids_beside_names_are_named(read, caplog):
    features = [
        {"type": "Feature", "id": i + 7, "properties": {"name": name}, "geometry": mapping(POINTS[i])}
        for i, name in enumerate(NAMES)
    ]
    assert list(read("\n".join(map(json.dumps, features))).ids) == NAMES and "'feature id'" in caplog.text


def test_odd_kml(read, caplog):
    def kml(*bodies):
        marks = "".join(f"<Placemark><name>p{i}</name>{body}</Placemark>" for i, body in enumerate(bodies))
        return f"<!-- {'licence ' * 900} --><kml><NetworkLink><name>more</name></NetworkLink>{marks}</kml>"

    def point(text):
        return f"<Point><coordinates>{text}</coordinates></Point>"

    ring = "<LinearRing><coordinates>9,51 9,52 8,52 9,51</coordinates></LinearRing>"
    model = "<Model><Location><longitude>6</longitude><latitude>54</latitude></Location></Model>"
    found = read(
        kml(point("9 51 0"), point("\n 8 , 52\n"), f"<MultiGeometry>{ring}{point('7,53')}</MultiGeometry>", model, ring)
    )
    assert found.coordinates.tolist() == [[51, 9], [52, 8], [53, 7], [54, 6]]
    assert "NetworkLink of feature 1 ('more')" in caplog.text and "feature 6 ('p4')" in caplog.text
    for text in "9,0 51,0", "", "east,north", "9;51", "9,0,51,0":
        with pytest.raises(sweep.InputError, match="'p1'"):
            read(kml(point("9,51"), point(text)))


class WkbType(pa.ExtensionType):
    """Arrow writes this as Parquet's own geometry type."""

    def __init__(self, about):
        self.about = about
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.about).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, _, about):
        return cls(json.loads(about))


def as_parquet(table):
    pq.write_table(table, content := io.BytesIO(), store_schema=bool(table.schema.metadata))
    return content.getvalue()


def test_other_geometries_in_parquet(read):
    def native(shape):
        return [{"x": x, "y": y} for x, y in shapely.get_coordinates(shape).tolist()]

    points = pa.table({"geometry": [native(point)[0] for point in POINTS]}, metadata=geo_metadata("point"))
    assert read(as_parquet(points)).coordinates.tolist() == LAT_LON
    areas = pa.table({"geometry": [[native(area)] for area in OUTLINES]}, metadata=geo_metadata("polygon"))
    assert read(as_parquet(areas), centroids=True).coordinates == pytest.approx(np.array(LAT_LON))
    for crs, metric in ("OGC:CRS84", "great-circle"), ("EPSG:25832", "euclidean"):
        column = pa.ExtensionArray.from_storage(WkbType({"crs": crs}), pa.array(shapely.to_wkb(POINTS)))
        assert read(as_parquet(pa.table({"shape": column}))).metric == metric


def test_lines_in_parquet_may_be_an_edge_list(tmp_path):
    save_parquet(tmp_path / "a.parquet", [LINE] * 3, u=[1, 2, 3], v=[2, 3, 1], length=[4.5, 5.0, 6.0])
    assert sweep.read(tmp_path / "a.parquet").costs[0].tolist() == [0, 4.5, 6]


def test_a_geopackage_is_read_with_its_key_and_its_saved_edits_and_stays_as_it_is(tmp_path, caplog):
    options = {"layer_options": {"FID": "id", "SPATIAL_INDEX": "NO"}}
    save_by_gdal(path := tmp_path / "a.gpkg", POINTS, options, demand=[1, 1, 1])
    editor = sqlite3.connect(path, isolation_level=None)
    editor.executescript(
        "PRAGMA journal_mode=WAL; UPDATE a SET demand = 7; CREATE TABLE prices (id INTEGER PRIMARY KEY);"
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('prices', 'attributes')"
    )
    before = {file: file.read_bytes() for file in tmp_path.glob("*l")} | {path: path.read_bytes()}
    found = sweep.read(path, root="2")
    assert (found.ids, found.demands.tolist()) == (("1", "2", "3"), [7, 0, 7]) and "layer 'prices'" in caplog.text
    assert len(before) == 2 and before == {file: file.read_bytes() for file in before}
    editor.close()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp850"])
def test_a_shapefiles_text(tmp_path, caplog, encoding):
    save_by_gdal(path := tmp_path / "a.shp", POINTS, {"encoding": encoding, "geometry_type": "Point"}, name=NAMES)
    assert list(sweep.read(path).ids) == NAMES
    path.with_suffix(".cpg").write_text("1251" if encoding == "utf-8" else "UTF-8")
    assert list(sweep.read(path, encoding=encoding).ids) == NAMES
    path.with_suffix(".cpg").unlink()
    assert (
        list(sweep.read(path).ids) == NAMES if encoding == "utf-8" else sweep.read(path) and "--encoding" in caplog.text
    )


def test_a_shapefile_without_all_of_its_table(tmp_path, caplog):
    save_by_gdal(path := tmp_path / "a.shp", POINTS, {"geometry_type": "Point"}, demand=[0, 4, 5])
    whole = path.with_suffix(".dbf").read_bytes()
    for length in 0, 40, len(whole) - 12:
        path.with_suffix(".dbf").write_bytes(whole[:length])
        with pytest.raises(sweep.InputError):
            sweep.read(path)
    path.with_suffix(".dbf").unlink()
    assert len(sweep.read(path)) == 3 and "a.dbf is missing" in caplog.text


def test_each_file_in_an_archive_is_read_or_named(tmp_path, caplog):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for folder, count in ("north", 3), ("south", 2):
            (tmp_path / folder).mkdir()
            save_by_gdal(tmp_path / folder / "sites.shp", POINTS[:count], {"geometry_type": "Point"})
            for file in (tmp_path / folder).iterdir():
                archive.write(file, f"{folder}/{file.name}")
        archive.writestr("demands.csv", "")
    found = sweep.read_all(tmp_path / "all.zip")
    assert {each.name: len(each) for each in found} == {"north/sites": 3, "south/sites": 2}
    assert "'demands.csv'" in caplog.text
