import unicodedata

import numpy as np
import pytest

import sweep

SITES = "id,x,y,demand\nDépôt,0,0,0\n007,1.5,2,3\na/b'c,1234.25,-7,1\ntwin,1.5,2,2\n"
MATRIX = ",a,b,c\na,0,1.5,2\nb,1.5,0,1234.25\nc,2,1234.25,0\n"
COSTS = [[0, 1.5, 2], [1.5, 0, 1234.25], [2, 1234.25, 0]]


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "stray byte": lambda text: b"# \xa9\n" + text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": european,
    "semicolons and points": lambda text: text.replace(",", ";"),
    "tabs and commas": lambda text: european(text).replace(";", "\t"),
    "thousands": lambda text: european(text).replace("1234", "1.234"),
    "quoted thousands": lambda text: text.replace("1234.25", '"1,234.25"'),
    "sep line": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Our network, March 2024\n\n" + text,
    "number as title": lambda text: "9319\n" + text,
    "padded title": lambda text: "Network;;;\n;;;\n" + european(text),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "margins": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "extra column": lambda text: text.replace("\n", ',"note, one"\n'),
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_sites_as_people_save_them(read, way):
    instance = read(SAVED_AS[way](SITES))
    assert (instance.name, instance.ids, instance.root) == ("9319", ("Dépôt", "007", "a/b'c", "twin"), 0)
    assert instance.coordinates.tolist() == [[0, 0], [1.5, 2], [1234.25, -7], [1.5, 2]]
    assert instance.demands.tolist() == [0, 3, 1, 2] and instance.costs[0, 1] == 2.5


@pytest.mark.parametrize("way", SAVED_AS)
def test_matrices_as_people_save_them(read, way):
    instance = read(SAVED_AS[way](MATRIX))
    assert (instance.ids, instance.costs.tolist()) == (("a", "b", "c"), COSTS)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("0,1.5,2\n1.5,0,1234.25\n2,1234.25,0", "012"),
        ("0 1.5  2\n 1.5 0 1234.25\n2 1234.25 0", "012"),
        ("Costs\n,1.5,2\n1.5,,1234.25\n2,1234.25,", "012"),
        ("n/a,1.5,2\n1.5,0,1234.25\n2,1234.25,0", "012"),
        ("a,b,c\n0,1.5,2\n1.5,0,1234.25\n2,1234.25,0", "abc"),
        ("0,1,2\n0,1.5,2\n1.5,0,1234.25\n2,1234.25,0", "012"),
        ("a,0,1.5,2\nb,1.5,0,1234.25\nc,2,1234.25,0", "abc"),
        (",7,8,9\n7,0,1.5,2\n8,1.5,0,1234.25\n9,2,1234.25,0", "789"),
        ("id,7,8,9\n7,-,1.5,2\n8,1.5,-,1234.25\n9,2,1234.25,-", "789"),
        ("from,c,a,b\na,2,0,1.5\nb,1234.25,1.5,0\nc,0,2,1234.25", "abc"),
        (",x,y,z\nx,0,1.5,2\ny,1.5,0,1234.25\nz,2,1234.25,0", "xyz"),
        (",a,b,c\na,0\nb,1.5,0\nc,2,1234.25,0", "abc"),
        (",a,b,c\na\nb,1.5\nc,2,1234.25", "abc"),
        (",a,b,c\na,0,1.5,2\nb,,0,1234.25\nc,,,0", "abc"),
    ],
)
def test_matrix_layouts(read, text, ids):
    instance = read(text)
    assert (instance.ids, instance.costs.tolist()) == (tuple(ids), COSTS)


def test_a_matrix_with_demands(read):
    assert read(",a,b,Demand\na,0,4,\nb,4,0,6").demands.tolist() == [0, 6]


def test_degrees_in_any_case_and_order(read):
    instance = read("LONGITUDE;Name;Lat (deg)\n13.405;Berlin;52.520\n2.352;Paris;48.857\n", root="Paris")
    assert instance.root == 1 and instance.costs[0, 1] == pytest.approx(877_500, rel=1e-3)


def test_a_root_is_an_id_before_it_is_a_position(read):
    text = "id,x,y\n2,0,0\n7,1,0\n9,2,0"
    assert [read(text, root=root).root for root in ("2", 2, "1")] == [0, 2, 1]
    with pytest.raises(sweep.InputError, match="neither an id"):
        read(text, root="5")


def test_options_settle_what_the_file_leaves_open(read):
    text = "x;y\n1.234;5\n7;8"
    assert [read(text, decimal=mark).coordinates[0, 0] for mark in ("point", "comma")] == [1.234, 1234]
    assert read("id,x,y\nŁódź,0,0\nb,1,1".encode("cp1250"), encoding="cp1250").ids[0] == "Łódź"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("id,x,y\n", "at least one terminal"),
        ("id,x,y\na,0,0\na,1,1", "line 3: duplicate id 'a'"),
        ("id,x,y\na,0,0\n,1,1", "line 3: the id is missing"),
        ("id,x,y\na,0,0\nb,,1", "line 3: the coordinate x is missing"),
        ("id,x,y\na,0,0\nb,1,far", "line 3, column y: 'far' is not a number"),
        ("id,x,y\na,0,0\nb,1,5,2,5", "line 3 has 5 cells"),
        ("id,x,y,demand\na,0,0,\nb,1,1,", "'b' has no demand"),
        ('id,x,y\na,0,0\n"b,1,1\nc,2,2\nd,3,3', "never closed"),
        ("x,y,lat,lon\n0,0,0,0\n1,1,1,1", "both x, y and lat, lon"),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6", "line 4 looks like a row of totals"),
        ("x,y,X\n0,0,0\n1,1,1", "2 columns stand for x"),
        ("lat,lon\n0,0\n120,40", "not a latitude"),
        ("x;y\n1.234;5\n7;8", "--decimal"),
        ("x;y\n1.5;2,5\n7;8", "mixed"),
        ("id,left,up\na,0,0\nb,1,1\nc,2,2", "needs a header with x and y"),
        ("0,4,5\n4,0,3", "square"),
        (",a,b,c\na,0,1,2\nb,1,0,3", "'c' has no row"),
        ("0,1,2\n1,0,3\n2,9,0", "asymmetric"),
        ("0,1,2\n1,0,\n2,3,0", "line 2: the cost from '1' to '2' is missing"),
        ("0,1,2\n1,0,NaN\n2,3,0", "line 2, column 3"),
        ("0,-1\n-1,0", "negative"),
        ("PK\x03\x04rest", "workbook"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(sweep.InputError, match=f"9319.csv: .*{message}"):
        read(text)


def test_npy(tmp_path):
    np.save(tmp_path / "costs.npy", np.array(COSTS, ">f4"))
    assert sweep.read(tmp_path / "costs.npy").costs.tolist() == COSTS
    np.save(tmp_path / "costs.npy", np.array([{}]))
    with pytest.raises(sweep.InputError, match="not a readable"):
        sweep.read(tmp_path / "costs.npy")
