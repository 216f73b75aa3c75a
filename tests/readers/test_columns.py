"""`--columns`, and the units that headings name."""

import pytest

import sweep
from tests.readers.test_layouts import as_workbook

TABLE = "Nr;x;y;E;N;Last;demand\n7;1;1;0;0;0;9\n8;2;2;30;40;5;9\n"


@pytest.mark.parametrize(
    "columns",
    ["id=Nr,x=E,y=N,demand=Last", "id=1, X=4, y=5, demand=6", {"id": "nr", "x": "E", "y": 5, "demand": "Last"}],
)
@pytest.mark.parametrize("content", [TABLE, as_workbook(one=[line.split(";") for line in TABLE.split()])], ids=type)
def test_what_is_named_is_not_guessed(read, content, columns):
    found = read(content, columns=columns)
    assert (found.ids, found.costs[0, 1], found.demands.tolist()) == (("7", "8"), 50, [0, 5])


def test_links_and_degrees(read):
    assert read("a,b,length,toll\nh,x,5,7", columns="from=a,to=b,cost=toll").costs[0, 1] == 7
    assert read("51.3 9.4\n51.5 9.9", columns="lat=1,lon=2").coordinates[0].tolist() == [51.3, 9.4]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("x=East,y=N", "'East', and there is no such column.*'Nr'"),
        ("x=E,y=E", "two roles"),
        ("z=E", "no role 'z'"),
        ("x", "ROLE=COLUMN"),
        ("x=E,cost=N", "no table has together"),
        ("x=4,y=9", "--columns"),
    ],
)
def test_wrong_columns(read, columns, message):
    with pytest.raises(sweep.InputError, match=message):
        read(TABLE, columns=columns)


def test_a_refusal_names_the_remedy_and_the_command_what_it_took(cli, tmp_path):
    (tmp_path / "a.csv").write_text("Mast,Ost,Nord,Höhe\nA,0,0,90\nB,3,4,80\nC,6,8,85\nD,9,1,70\nE,5,5,60\n", "utf-8")
    command = "solve", "a.csv", "--capacity", 2, "--work", 1
    refused = cli(*command)
    assert refused.status == 2 and "--columns" in refused.err
    assert "columns id=Mast,x=Ost,y=Nord" in cli(*command, "--columns", "x=2,y=Nord,id=Mast").err


def test_units_are_honoured_or_refused(read):
    assert read("x [km],y [m]\n0,0\n3,4000").costs[0, 1] == 5000
    assert read("lat,lon\nrad,rad\n0.5,0.25\n0.6,0.3").coordinates[0] == pytest.approx([28.6479, 14.3239], abs=1e-4)
    assert read("lat (S),lon (W)\n33.5,70.5\n34,71").coordinates[0].tolist() == [-33.5, -70.5]
    with pytest.raises(sweep.InputError, match="different units"):
        read("x [chains],y [m]\n0,0\n3,4")


def test_a_heading_matches_by_whole_words(read):
    assert read("from,to,district,length\na,b,7,400").costs[0, 1] == 400
    assert read("x,y,demanding\n0,0,5\n1,1,7").demands.tolist() == [0, 1]
