"""One network, written in every format and layout, gives the same instance back."""

import io
import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

NETWORKS = given(size=st.integers(4, 9), seed=st.integers(0, 999))
FEW = settings(max_examples=max(1, settings().max_examples // 6))


def lines(rows, gap=","):
    return "".join(gap.join(map(str, row)) + "\n" for row in rows)


def as_workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(content)
    return content.getvalue()


def as_geojson(ids, places, demands, **more):
    features = [
        {
            "type": "Feature",
            "properties": {"name": i, "demand": q},
            "geometry": {"type": "Point", "coordinates": p[::-1]},
        }
        for i, p, q in zip(ids, places, demands, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def triangle(costs, lower, diagonal, filler):
    """With no filler, rows are flush left. Rows and columns that would be empty are left out."""
    size, skip = len(costs), not diagonal
    rows, columns = range(skip * lower, size - skip * (not lower)), range(skip * (not lower), size - skip * lower)

    def given(i, j):
        return j <= i - skip if lower else j >= i + skip

    cells = [[costs[i][j] if given(i, j) else filler for j in columns] for i in rows]
    return rows, columns, [[cell for cell in row if cell is not None] for row in cells]


def random_costs(size, seed):
    costs = np.zeros((size, size))
    costs[np.triu_indices(size, 1)] = np.random.default_rng(seed).permutation(200)[: size * (size - 1) // 2] + 10.5
    return [f"v{chr(97 + i)}" for i in range(size)], (costs + costs.T).tolist()


@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize(("filler", "gap"), [(None, " "), (None, ","), ("", ","), (0, " "), (0, ";")])
@pytest.mark.parametrize("labels", ["none", "top", "both", "both, whole"])
@FEW
@NETWORKS
def test_triangles(read, lower, diagonal, filler, gap, labels, size, seed):
    ids, costs = random_costs(size, seed)
    rows, columns, cells = triangle(costs, lower, diagonal, filler)
    if labels == "both, whole" and not diagonal:
        rows = columns = range(size)
        padding = [] if filler is None else [filler]
        cells = [[], *cells] if lower else [*([*padding, *row] for row in cells), []]
        cells = [row + padding * (size - len(row)) for row in cells]
    if labels == "top":
        cells = [ids, *cells]
    elif labels != "none":
        cells = [["id", *(ids[j] for j in columns)], *([ids[i], *row] for i, row in zip(rows, cells, strict=True))]
    instance = read(lines(cells, gap))
    assert instance.costs.tolist() == costs and (labels == "none" or list(instance.ids) == ids)


def links(ids, costs, both=False):
    return [(a, b, costs[i][j]) for i, a in enumerate(ids) for j, b in enumerate(ids) if both or i < j]


def npy(costs):
    content = io.BytesIO()
    np.save(content, costs)
    return content.getvalue()


def labelled(ids, costs):
    return [[label, *row] for label, row in zip(ids, costs, strict=True)]


MATRICES = {
    "bare": lambda ids, costs: lines(costs),
    "R": lambda ids, costs: lines([['""', *(f'"V{i + 1}"' for i in range(len(ids)))], *labelled(ids, costs)]),
    "R's table": lambda ids, costs: lines([ids, *labelled(ids, costs)], " "),
    "labels at the side, lower": lambda ids, c: lines(labelled(ids, [row[:i] for i, row in enumerate(c)]), " "),
    "labels at the side, upper": lambda ids, c: lines(labelled(ids, [row[i + 1 :] for i, row in enumerate(c)]), " "),
    "counted triangle": lambda ids, costs: f"{len(ids)}\n" + lines(triangle(costs, True, False, None)[2], " "),
    "edges": lambda ids, costs: lines([("Source", "Target", "Length (m)"), *links(ids, costs)]),
    "bare edges": lambda ids, costs: lines(links(range(len(ids)), costs), " "),
    "origins": lambda ids, costs: lines([("InputID", "TargetID", "Distance"), *links(ids, costs, True)], "\t"),
    "workbook": lambda ids, costs: as_workbook(notes=[["Made in May"]], costs=[[None, *ids], *labelled(ids, costs)]),
    "npy": lambda ids, costs: npy(costs),
    "npy triangle": lambda ids, costs: npy(np.triu(costs)),
    "tsplib": lambda ids, costs: (
        f"DIMENSION: {len(ids)}\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: FULL_MATRIX\nEDGE_WEIGHT_SECTION\n"
        + lines(costs, " ")
    ),
}


@pytest.mark.parametrize("layout", MATRICES)
@FEW
@NETWORKS
def test_costs(read, layout, size, seed):
    ids, costs = random_costs(size, seed)
    instance = read(MATRICES[layout](ids, costs))
    assert (instance.costs.tolist(), instance.roots) == (costs, (0,))


PLANAR = {
    "plain": lambda rows: lines([("id", "x", "y", "demand"), *rows]),
    "units": lambda rows: lines([("name", "POINT_X", "POINT_Y", "Demand_kW"), *rows], ";"),
    "words": lambda rows: "Site name X coord Y coord Demand (kW) Due date\n" + lines([(*r, 9) for r in rows], " "),
    "wide gaps": lambda rows: "Wind Turbine  Easting  Northing  Peak demand\n" + lines(rows, "   "),
    "hash": lambda rows: "# x and y of the sites\n# id x y demand\n" + lines(rows, " "),
    "hash and commas": lambda rows: "# id x y demand\n" + lines(rows),
    "hash as a heading": lambda rows: "# x y demand\n" + lines([(i, *r[1:]) for i, r in enumerate(rows)], " "),
    "row of units": lambda rows: lines([("id", "x_m", "y_m", "demand"), ("", "m", "m", "kW"), *rows]),
    "runs of tabs": lambda rows: "id\t\tx\t\ty\t\tdemand\n" + lines(rows, "\t"),
    "R": lambda rows: lines([('""', '"id"', '"x"', '"y"', '"demand"'), *((f'"{i}"', *r) for i, r in enumerate(rows))]),
    "wkt": lambda rows: lines([("geom", "id", "demand"), *((f"POINT Z({x} {y} 3)", i, q) for i, x, y, q in rows)]),
    "workbook": lambda rows: as_workbook(
        sites=[["Our sites"], [], ["id", "Easting (m)", "Northing (m)", "demand"], *rows]
    ),
    "geojson": lambda rows: as_geojson(
        *zip(*((i, (y, x), q) for i, x, y, q in rows), strict=True), crs={"properties": {"name": "EPSG:25832"}}
    ),
}


@pytest.mark.parametrize("layout", PLANAR)
@FEW
@NETWORKS
def test_planar_sites(read, layout, size, seed):
    random = np.random.default_rng(seed)
    points, demands = (random.integers(4000, 90_000, (size, 2)) / 4).tolist(), [0, *random.integers(0, 9, size - 1)]
    instance = read(PLANAR[layout]([(f"s{i}", *points[i], int(demands[i])) for i in range(size)]))
    assert (instance.coordinates.tolist(), instance.demands.tolist(), instance.metric) == (points, demands, "euclidean")


SPELLINGS = [
    "{sign}{decimal}",
    "{decimal}{side}",
    "{decimal}° {side}",
    "{d}°{minutes}'{side}",
    "{side}{d}° {m}' {s}\"",
    "{d}\u00ba {m}\u2032 {s}\u2033 {side}",
    "{sign}{d}°{m}'{s}''",
    "{d} {m} {s} {side}",
    "{d}:{m}:{s}{side}",
    "{d}d{m}m{s}s {side}",
    "{side} {d} {minutes}",
]


def spelt(seconds, sides, spelling):
    d, m, s = abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60
    sign, side = "-" * (seconds < 0), sides[seconds < 0]
    return spelling.format(sign=sign, side=side, d=d, m=f"{m:02}", s=s, minutes=m + s / 60, decimal=abs(seconds) / 3600)


def in_degrees(header, row):
    return lambda places: lines([header, *(row(f"s{i}", a / 3600, b / 3600) for i, (a, b) in enumerate(places))])


def in_spelling(spelling):
    return lambda places: lines(
        [("lat_dd", "lon_dd"), *((spelt(a, "NS", spelling), spelt(b, "EW", spelling)) for a, b in places)], ";"
    )


def split_up(seconds, sides):
    return abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60, sides[seconds < 0]


DEGREES = {
    **{spelling: in_spelling(spelling) for spelling in SPELLINGS},
    "x and y": in_degrees(("id", "X (longitude)", "Y (latitude)"), lambda i, lat, lon: (i, lon, lat)),
    "x and y, swapped": in_degrees(("id", "X (lat)", "Y (long)"), lambda i, lat, lon: (i, lat, lon)),
    "wkt": in_degrees(("WKT", "id"), lambda i, lat, lon: (f'"SRID=4326;POINT({lon} {lat})"', i)),
    "geojson": lambda places: as_geojson(range(len(places)), (np.array(places) / 3600).tolist(), [1] * len(places)),
    "a column for each part": lambda places: lines(
        [
            [f"{axis}_{part}" for axis in ("lat", "lon") for part in ("deg", "min", "sec", "hem")],
            *((*split_up(a, "NS"), *split_up(b, "EW")) for a, b in places),
        ]
    ),
}


@pytest.mark.parametrize("layout", DEGREES)
@FEW
@given(
    places=st.lists(st.tuples(st.integers(-320_000, 320_000), st.integers(-640_000, 640_000)), min_size=2, max_size=5)
)
def test_degrees(read, layout, places):
    instance = read(DEGREES[layout](places))
    assert instance.metric == "great-circle" and instance.coordinates == pytest.approx(np.array(places) / 3600)
