"""Roots in a file or a column of their own, and headings that say whose coordinates they are."""

import numpy as np
import pandas as pd
import pytest
import shapely

import sweep
from tests.readers.test_features import LAT_LON, POINTS, save_by_gdal, save_geojson
from tests.readers.test_layouts import as_workbook

TURBINES = "id,x,y,demand\n1,0,300,4\n2,400,300,5\n"


@pytest.fixture
def roots(tmp_path):
    def save(content):
        (path := tmp_path / "sub:1.csv").write_text(content)
        return path

    return save


def test_roots_from_a_file_come_first(read, roots):
    found = read(TURBINES, roots_from=roots("name,easting,northing\nA,0,0\nB,900,0\n"))
    assert (found.ids, found.roots, found.demands.tolist()) == (("A", "B", "1", "2"), (0, 1), [0, 0, 4, 5])
    assert read(TURBINES, roots_from=roots("name,x,y\nA,0,0\n"), root="2").roots == (0, 2)


def test_ids_stay_distinct(read, roots, caplog):
    assert read(TURBINES, roots_from=roots("id,x,y\n1,0,0\n")).ids == ("sub:1:1", "1", "2") and "sub:1:1" in caplog.text
    assert read("x,y\n5,5\n6,6\n", roots_from=roots("x,y\n0,0\n")).ids == ("0", "1", "2")


def test_named_columns_serve_the_roots_where_they_fit(read, roots):
    for content in "Ost;Nord\n3;0\n", "x;y\n3;0\n":
        found = read("Mast;Ost;Nord;kW\na;0;4;2\n", columns="id=Mast,x=Ost,y=Nord,demand=kW", roots_from=roots(content))
        assert found.costs[0, 1] == 5


def test_roots_in_another_unit_or_system(read, roots, tmp_path):
    assert read("x [m],y [m]\n0,4000\n", roots_from=roots("x [km],y [km]\n3,0\n")).costs[0, 1] == 5000
    with pytest.raises(sweep.InputError, match="do not share a coordinate system"):
        read(TURBINES, roots_from=roots("lat,lon\n51,9\n"))
    pytest.importorskip("pyproj", reason="needs the extra gis")
    found = read("x,y,epsg\n500000,1000,32632\n", roots_from=roots("lat,lon\n0,9\n"))
    assert found.metric == "euclidean" and found.costs[0, 1] == pytest.approx(1000)


def test_roots_from_a_layer_or_a_sheet(tmp_path, cli):
    book = tmp_path / "farm.xlsx"
    book.write_bytes(as_workbook(turbines=[["x", "y"], [3, 4], [6, 8]], station=[["x", "y"], [0, 0]]))
    assert sweep.read(book, roots_from=f"{book}:Station").costs[0].tolist() == [0, 5, 10]
    path = tmp_path / "farm.gpkg"
    save_by_gdal(path, POINTS[1:], {"layer": "turbines"})
    save_by_gdal(path, POINTS[:1], {"layer": "station"})
    save_by_gdal(path, [shapely.LineString(POINTS)], {"layer": "roads"})
    assert sweep.read(path, "turbines", roots_from=f"{path}:station").coordinates.tolist() == LAT_LON
    (record,) = cli("solve", path, "--roots-from", f"{path}:station", "--capacity", 1, "--work", 1, "--json").records
    assert (record["instance"], record["parent"]) == ("turbines", [-1, 0, 0])
    for given, message in (
        (None, "layer station.*--roots-from"),
        (path, "name a layer"),
        (f"{path}:no", "no layer 'no'"),
    ):
        with pytest.raises(sweep.InputError, match=message):
            sweep.read_all(path, roots_from=given)


def test_marked_roots_stay_beside_added_ones(tmp_path, roots):
    save_geojson(tmp_path / "a.geojson", POINTS, root=[False, True, None])
    assert sweep.read(tmp_path / "a.geojson", roots_from=roots("lat,lon\n50,9\n")).roots == (0, 2)


@pytest.mark.parametrize("content", ["0,1\n1,0", "from,to,cost\na,b,1", "1\n0 1\n1 0"])
def test_costs_take_no_more_sites(read, roots, content):
    with pytest.raises(sweep.InputError, match="--roots-from goes with"):
        read(content, roots_from=roots("x,y\n0,0\n"))


def test_a_column_marks_the_roots(read, caplog):
    content = "id,x,y,root\na,0,0,\nb,1,1,TRUE\nc,2,2,0\nd,3,3,1.0\n"
    assert read(content).roots == (0,) and "--columns root=root" in caplog.text
    assert read(content, columns={"root": "root"}).roots == read(content, columns="root=4").roots == (1, 3)
    for other, options, message in (
        (content.replace("TRUE", "maybe"), {}, "line 3: its root is 'maybe'"),
        ("x,y,root\n0,0,0\n1,1,0\n", {}, "marks no root"),
        (content, {"root": "a"}, "not both"),
    ):
        with pytest.raises(sweep.InputError, match=message):
            read(other, columns="root=root", **options)


@pytest.mark.parametrize(
    "names",
    [
        ("turbine_latitude", "turbine_longitude"),
        ("Building Lat (deg)", "Building Long (deg)"),
        ("latitude_of_mast", "longitude_of_mast"),
        ("MeterLatitude", "MeterLongitude"),
        ("WTGLATITUDE", "WTGLONGITUDE"),
    ],
)
def test_headings_that_name_a_thing(read, names):
    frame = pd.DataFrame(LAT_LON, columns=names)[list(names[::-1])]
    assert read(frame.to_csv(index=False)).coordinates.tolist() == LAT_LON
    assert sweep.Instance.from_coordinates(frame).coordinates.tolist() == LAT_LON


def test_such_headings_give_way(read):
    assert read("from,to,cost,from_lat,from_lon\na,b,7,51,9\n").costs[0, 1] == 7
    assert read("Plant X,Plant Y\n0,7\n7,0\n").ids == ("Plant X", "Plant Y")
    assert read("geom,hub_x,hub_y\nPOINT(0 0),1,1\nPOINT(0 700),2,2\n").costs[0, 1] == 700
    assert np.ptp(read("a_x,a_y,x,y\n1,1,0,0\n2,2,0,700\n").coordinates) == 700
    with pytest.raises(sweep.InputError, match="--columns"):
        read("old_x,old_y,new_x,new_y\n1,2,3,4\n5,6,7,8\n9,9,9,9\n")


@pytest.mark.parametrize(
    "content", ['"x" "y"\n"7" 0 0\n"9" 3 4\n', "   x y\n7  0 0\n19 3 4\n", "x\ty\n1\t0\t0\n2\t3\t4\n"]
)
def test_rs_row_names(read, content):
    assert read(content).costs[0, 1] == 5


@pytest.mark.parametrize(
    ("name", "options", "capacity", "size", "cost", "note"),
    [
        ("open-in-editor.gpkg", {}, 5, 5, 3394.43, ""),
        ("two-folders.zip", {"instance": "north/*"}, 5, 4, 2000, ""),
        ("two-folders.zip", {"instance": "south/*"}, 5, 3, 1000, ""),
        ("key-is-id.gpkg", {"root": "2"}, 5, 4, 1670.82, ""),
        ("nested.kml", {}, 2, 4, 4027.02, ""),
        ("nocommas.kml", {}, 2, 4, 4027.02, ""),
        ("bare.kml", {}, 2, 4, 4027.02, ""),
        ("ring.kml", {}, 2, 4, 4027.02, "fence"),
        ("no-dbf.shp", {}, 5, 4, None, "no-dbf.dbf"),
        ("xy-degrees.parquet", {}, 5, 4, 2000, "'X', 'Y'"),
        ("utf8.shp", {"encoding": "utf-8"}, 2, 4, 2000, ""),
        ("lat1.shp", {"encoding": "cp1252"}, 2, 4, 2000, ""),
        ("native.parquet", {}, 5, 4, 4851.46, ""),
        ("total.geojson", {}, 2, 4, 4027.02, ""),
        ("polys.geojson", {"centroids": True}, 2, 4, 4027.02, ""),
        ("layers.gpkg", {"instance": "turbines", "roots_from": "layers.gpkg:substation"}, 2, 4, 2000, ""),
        ("long-table.csv", {}, 1899, 1900, 18_990, ""),
    ],
)
def test_the_files_that_were_misread(data, monkeypatch, caplog, name, options, capacity, size, cost, note):
    if name.endswith(("gpkg", "zip", "shp")):
        pytest.importorskip("pyogrio", reason="needs the extra gis")
    monkeypatch.chdir(data / "misread")
    found = sweep.read(name, **options)
    assert len(found) == size and note in caplog.text
    assert "encoding" not in options or found.ids == ("Süd", "Río", "Côte", "Ås")
    assert cost is None or sweep.solve(found, capacity, work=1).tree.cost == pytest.approx(cost, abs=0.005)
