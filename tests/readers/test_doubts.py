"""Files that could mean two things are refused with the option that decides, or read with a note."""

import subprocess

import numpy as np
import pytest

import sweep
from tests import literal
from tests.readers.test_layouts import as_geojson, as_workbook
from tests.support import COMMAND, environment

ROUNDED = "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0.1 0.1\n2 0.2 0.4\n3 0.3 0.1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Big Mast x y\n1 2 3\n4 5 6", "do not line up"),
        ("id x y z\na 1 2 3\nb 5 6", "line 3 has 3 cells"),
        ("x,y,utm zone\n700000,5e6,29T\n290000,5e6,30T", r"zones \(29T, 30T\)"),
        ("lat,lon\n5°E,60°N\n6°E,61°N", "line 2, column lat: .*hemisphere E"),
        ("lat,lon\n5°70'N,6°E\n6°N,7°E", "not degrees, minutes and seconds"),
        ("lat,lon\n-5°S,6°E\n6°N,7°E", "side twice"),
        ("x,y,lat,lon\n0,0,0,0\n1,1,1,1", "--coordinates"),
        ("0 1 4\n1 2 3\n2 3 2\n3 0 5", "--format sites or --format edges"),
        ("from,to,cost\na,b,1\nb,c,2", "from 'a' to 'c'.*--missing"),
        ("from,to,cost\na,b,1\nb,a,2", "--symmetrize"),
        ("a 4\nb 6 3\nc 9 7 2", "has 4 vertices, and this names 3"),
        (as_geojson("ab", [(6e6, 5e5), (6e6, 6e5)], [0, 1]), "--coordinates planar"),
        (as_workbook(sites=[["x", "y"], [0, 0], [1, "=1+1"]]), "sheet sites, line 3: a formula"),
        ("Dear all,\nhere are the sites for 2026.\nBest", "unknown kind.*geojson"),
        ('{"nodes": [1, 2]}', "JSON file that is not GeoJSON"),
        ("<?xml version='1.0'?>\n<osm/>", "an XML file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"abc" * 30, "The formats are"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value[:20],
)
def test_refusals(read, content, message):
    with pytest.raises(sweep.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("x,y\n9.47,51.31\n9.91,51.54", "--coordinates degrees"),
        ("0,2,0\n2,0,5\n0,5,0", "--no-link 0"),
        ("3\n0 1 2\n1 0 3\n2 3 0", "the root is the last vertex, 2"),
        ("7\n8 9\n3 4 5", "without its diagonal"),
        ("1 2\n3 4\n5 6", "no header"),
        ("id,x,y,z\na,1,2\nb,3,4", "line 2 has 3 cells"),
        ("from,to,minutes,km\na,b,1,2", "took 'km' for the cost"),
        ("from,to,cost\na,b,1\na,b,2", "line 3 and line 2 give the same link"),
        (ROUNDED, "--unrounded"),
    ],
)
def test_notes(read, caplog, content, note):
    read(content)
    assert note in caplog.text


@pytest.mark.parametrize(
    "content",
    ["0,0,5\n0,0,5\n5,5,0", "x,y\n0,0\n3,4", "x,y,zone\n700000,5e6,29T\n710000,5e6,29U", "x,y,zone\n0,0,1\n5,5,2"],
)
def test_no_false_alarm(read, caplog, content):
    read(content)
    assert "--" not in caplog.text.replace("See --columns", "")


def test_the_options_that_decide(read):
    assert read("x,y\n0,0\n0,1", coordinates="degrees").costs[0, 1] == pytest.approx(111_195, abs=1)
    assert read("x,y,lat,lon\n0,0,0,0\n3,4,1,1", coordinates="planar").costs[0, 1] == 5
    assert [read("0,2\n6,0", symmetrize=way).costs[1, 0] for way in ("min", "mean", "max")] == [2, 4, 6]
    sparse = "0,2,-1\n2,0,5\n-1,5,0"
    assert [read(sparse, no_link=-1, missing=way).costs[0, 2] for way in ("forbid", "route")] == [np.inf, 7]
    assert read('id,x,y\na,0,0\n"b,c",1,1\nd,2,2', roots='d,"b,c"').roots == (1, 2)
    assert read(ROUNDED + "DEPOT_SECTION\n3\n1\n-1").roots == (0, 2)
    with pytest.raises(sweep.InputError, match=r"no feasible tree.*'c', 'd'"):
        read("from,to,cost\na,b,1\nc,d,1", missing="forbid")


def test_each_sheet_with_a_network_is_an_instance(read):
    book = as_workbook(north=[["x", "y"], [0, 0], [3, 4]], south=[["x", "y"], [0, 0], [6, 8]])
    assert read(book, instance="south").costs[0, 1] == 10


def test_commands_say_what_they_read(cli, tmp_path):
    (tmp_path / "farm.csv").write_text("id,lat,lon,demand\nhub,54,8,\na,54.1,8,2\nb,54,8.1,5\n")
    line = "Read farm (sites): 3 vertices; root 'hub'; demands 2 to 5, 7 in all; costs great-circle metres; "
    line += "columns id=id,lat=lat,lon=lon,demand=demand\n"
    assert line in cli("solve", "farm.csv", "--capacity", 9, "--work", 1).err
    assert line in cli("run", "farm.csv", "--capacity", 9, "--weights", 1, "--out", "store").err


def test_export_writes_utf_8_to_any_pipe(tmp_path):
    sweep.solve(sweep.Instance.from_matrix([[0, 1], [1, 0]], ids=["Győr", "京都"]), 1, work=1, out=tmp_path)
    done = subprocess.run(
        [*COMMAND, "export", tmp_path], env=environment(PYTHONIOENCODING="cp1252"), capture_output=True
    )
    assert "京都,Győr" in done.stdout.decode()


@pytest.mark.parametrize(
    ("names", "options", "capacity", "cost"),
    [
        ("spaced_turbines.txt", {}, 3, 1316.2278),
        ("savetxt_xyz.txt", {}, 3, 13.1623),
        ("solomon_mini.txt", {}, 200, 131.6228),
        ("tri_strict.csv triu_zeros.csv tri_nodiag.txt r_write.csv od_long.csv edgelist.txt", {}, 3, 9),
        ("xy_bracket_degrees.csv geo.csv dm.csv wkt.csv points.geojson", {}, 3, 5028.9319),
        ("qgis_xy_degrees.csv", {"coordinates": "degrees"}, 3, 5028.9319),
        ("miss_zero.csv", {"no_link": 0, "missing": "forbid"}, 3, 9),
        ("miss_inf.csv", {"missing": "forbid"}, 3, 9),
        ("d_demand_kw.csv", {}, 3, 43),
        ("count_line.txt", {}, 2, 13),
        ("small_euc.vrp", {}, 2, 0),
        ("utm_xm.csv utm_nohead.txt", {}, 3, 5042.2735),
        ("osrm.csv", {"symmetrize": "min"}, 3, 2850),
        ("zero_demand.csv", {}, 2, 11),
        ("floor.vrp", {}, 2, 22),
    ],
)
def test_the_awkward_files(data, names, options, capacity, cost):
    for name in names.split():
        instance = sweep.read(data / "awkward" / name, **options)
        assert literal.optimal_cost(instance.costs, instance.demands, instance.root, capacity) == pytest.approx(
            cost, abs=1e-4
        )
        assert sweep.solve(instance, capacity, work=1).tree.cost == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "message"), [("utm_twozones", "31N, 32N"), ("osrm", "--symmetrize"), ("miss_inf", "--missing")]
)
def test_the_awkward_files_that_are_refused(data, name, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.read(data / "awkward" / f"{name}.csv")


@pytest.mark.parametrize("header", ["id,geometry,demand\n", "id,place,demand\n", ""])
@pytest.mark.parametrize("point", ["POINT (9.4 51.3", "unknown", "POINT EMPTY", ""])
def test_a_faulty_first_point_does_not_become_the_header(tmp_path, header, point):
    (tmp_path / "a.csv").write_text(f"{header}hub,{point},0\na,POINT (9.9 51.5),2\nb,POINT (8.7 51.7),1\n")
    with pytest.raises(sweep.InputError, match=f"line {1 + bool(header)}: .* is not a WKT point"):
        sweep.read(tmp_path / "a.csv")


def test_points_below_a_title_and_units_and_with_hard_spaces(tmp_path):
    text = "Farm\nid,geometry,demand\n-,[deg],[kW]\nhub,POINT\xa0(9.4\xa051.3),0\na,POINT (9.9 51.5),2\n"
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    instance = sweep.read(tmp_path / "a.csv")
    assert instance.ids == ("hub", "a") and instance.demands.tolist() == [0, 2]


def test_a_word_among_a_triangles_first_costs_gets_a_note(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("4\n#DIV/0!,3\n9,7,2\n")
    sweep.read(tmp_path / "a.csv")
    assert "labels, since '#DIV/0!' is not a number" in caplog.text
