"""OR-Library, TSPLIB and VRPLIB."""

import numpy as np
import pytest
import vrplib

import sweep

BUNDLE = """ priz3r.dat
 4 5
 ------
 cm3r1.dat
 3
 0 1 2 1 0
 3 2 3 0
 ------
 tc2-1.txt
 2
 1000 5 6 7 1000 8
 6 8 1000
"""
VRP = """NAME : a/b'c
TYPE : CVRP
DIMENSION : 3
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 0 0
2 1.5 2
3 10 10
DEMAND_SECTION
3 7
1 4
2 0
DEPOT_SECTION
2
-1
CAPACITY : 9
EOF
"""
SAVED_AS = {
    "clean": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf and tabs": lambda text: text.replace("\n", "\t\r\n").replace(" ", "\t").encode(),
    "title and gaps": lambda text: ("Données de 1995\n" + text.replace("\n", "\n\n")).encode("cp1252"),
    "lower case, no EOF": lambda text: text.lower().replace("eof", "").replace(" : ", ":").encode(),
}


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="input.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return to_file


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_bundle(write, way, caplog):
    cm, tc = sweep.read_all(write(SAVED_AS[way](BUNDLE)))
    assert (cm.name, cm.root, cm.demands.tolist(), cm.costs[1, 2]) == ("cm3r1", 2, [4, 5, 0], 3)
    assert (tc.name, tc.root, tc.costs.tolist()) == ("tc2-1", 2, [[0, 5, 6], [5, 0, 8], [6, 8, 0]])
    assert "tc2-1: not quite symmetric (1 pairs" in caplog.text


def test_demands_in_a_neighbouring_file(write):
    path = write("3\n0 1 2\n1 0 3\n2 3 0", "CM3R1.DAT")
    with pytest.raises(sweep.InputError, match="demands are missing"):
        sweep.read(path)
    write("4 5", "PRIZ3R.DAT")
    assert sweep.read(path).demands.tolist() == [4, 5, 0]


@pytest.mark.parametrize("way", SAVED_AS)
def test_vrplib(write, way):
    instance = sweep.read(write(SAVED_AS[way](VRP)))
    assert (instance.name, instance.ids, instance.root, instance.capacity) == ("a/b'c", ("1", "2", "3"), 1, 9)
    assert (instance.demands.tolist(), instance.costs[0].tolist()) == ([4, 0, 7], [0, 3, 14])


@pytest.mark.parametrize(
    ("kind", "a", "b", "rounded", "exact"),
    [
        ("EUC_2D", "0 0", "1.5 2", 3, 2.5),
        ("CEIL_2D", "0 0", "1 1", 2, 2**0.5),
        ("EUC_3D", "0 0 0", "1 2 2", 3, 3),
        ("MAN_2D", "0 0", "1.2 -2", 3, 3.2),
        ("MAX_2D", "0 0", "1.2 -2.6", 3, 2.6),
        ("ATT", "0 0", "30 40", 16, 250**0.5),
        ("GEO", "0.00 -0.30", "0.00 1.00", 167, 6378.388 * 3.141592 / 120),
    ],
)
def test_distance_types(write, kind, a, b, rounded, exact):
    path = write(f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: {kind}\nNODE_COORD_SECTION\n1 {a}\n2 {b}\n")
    assert sweep.read(path).costs.tolist() == [[0, rounded], [rounded, 0]]
    assert sweep.read(path, unrounded=True).costs[0, 1] == pytest.approx(exact)


LAYOUTS = {
    "FULL_MATRIX": "0 1 2 3 1 0 4 5 2 4 0 6 3 5 6 0",
    "UPPER_ROW": "1 2 3 4 5 6",
    "LOWER_ROW": "1 2 4 3 5 6",
    "UPPER_DIAG_ROW": "0 1 2 3 0 4 5 0 6 0",
    "LOWER_DIAG_ROW": "0 1 0 2 4 0 3 5 6 0",
    "UPPER_COL": "1 2 4 3 5 6",
    "LOWER_COL": "1 2 3 4 5 6",
    "UPPER_DIAG_COL": "0 1 0 2 4 0 3 5 6 0",
    "LOWER_DIAG_COL": "0 1 2 3 0 4 5 0 6 0",
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("wrap", [1, 4, 99])
def test_explicit_layouts(write, layout, wrap):
    numbers = LAYOUTS[layout].split()
    lines = "\n".join(" ".join(numbers[i : i + wrap]) for i in range(0, len(numbers), wrap))
    path = write(
        f"DIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_SECTION\n{lines}\nEDGE_WEIGHT_FORMAT: {layout}"
    )
    assert sweep.read(path).costs.tolist() == [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BUNDLE, " 6 8 1000\n", "", "tc2-1: lines 9 to 11: the matrix is too short"),
        (BUNDLE, "6 8 1000", "6 nan 1000", "line 12: the cost nan"),
        (BUNDLE, "6 8 1000", "6 -8 1000", "line 12: the cost -8"),
        (BUNDLE, "6 8 1000", "6 x 1000", "line 12: 'x' is not a number"),
        (BUNDLE, "6 8 1000", "6 80 1000", "asymmetric"),
        (BUNDLE, " 4 5\n", " 4\n", "1 demands for 2 terminals"),
        (VRP, "2\n-1", "8\n-1", "depot 8"),
        (VRP, "3 10 10\n", "", "has 2 nodes, and DIMENSION is 3"),
        (VRP, "3 10 10", "3 10", "line 8: expected a node and 2"),
        (VRP, "3 10 10", "2 10 10", "line 8: duplicate node 2"),
        (VRP, "3 7", "4 7", "lacks node 3"),
        (VRP, "EUC_2D", "XRAY1", "XRAY1"),
        (VRP, "DIMENSION : 3", "DIMENSION : 2000001", "past the limit of 2,000,000"),
        (VRP, "CAPACITY : 9", "CAPACITY : many", "line 16: CAPACITY"),
        (VRP, "EOF", "FIXED_EDGES_SECTION", "not supported"),
    ],
)
def test_bad_files(write, text, old, new, message):
    with pytest.raises(sweep.InputError, match=f"input.txt: .*{message}"):
        sweep.read_all(write(text.replace(old, new)))


def test_picking_instances(write):
    path = write(BUNDLE)
    assert [item.name for item in sweep.read_all(path, "TC*,cm3r1.dat")] == ["cm3r1", "tc2-1"]
    with pytest.raises(sweep.InputError, match=r"no instance matches 'te\*'. Present: cm3r1, tc2-1"):
        sweep.read_all(path, "tc*,te*")
    with pytest.raises(sweep.InputError, match="name one"):
        sweep.read(path)


def test_the_public_files(data):
    bundled = {item.name: item for item in sweep.read_all(sorted((data / "orlib").iterdir()))}
    assert len(bundled) == 35 and (len(bundled["cm50r1"]), len(bundled["te80-5"])) == (50, 81)
    for name in "TC40-1", "TE80-1":
        assert np.array_equal(sweep.read(data / f"single/{name}.TXT").costs, bundled[name.lower()].costs)
    assert len(sweep.read(data / "single/TE16.txt")) == 17
    for path in (data / "cvrplib").iterdir():
        ours, theirs = sweep.read(path), vrplib.read_instance(path)
        assert (ours.capacity, ours.root, ours.demands.tolist()) == (theirs["capacity"], 0, theirs["demand"].tolist())
        assert np.array_equal(ours.costs, np.floor(theirs["edge_weight"] + 0.5))
