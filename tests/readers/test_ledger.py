"""Every line of a table is the header, is data, or is named."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep

SITES = ["id,x,y,demand", "hub,100,200,0", "a,340,215,4", "b,120,480,5", "c,610,530,2", "d,450,90,3", "e,730,310,1"]
LINKS = ["from,to,cost", "h,a,41", "h,b,52", "h,c,63", "a,b,17", "a,c,28", "b,c,39"]
MATRIX = [",h,a,b,c", "h,0,41,52,63", "a,41,0,17,28", "b,52,17,0,39", "c,63,28,39,0"]
TABLES = {
    "sites": SITES,
    "bare sites": [line.rpartition(",")[0] for line in SITES[1:]],
    "links": LINKS,
    "matrix": MATRIX,
}
WORDS = ["", "-", "?", "n/a", "tbd", "#REF!", "#", "km", "Total", "12 m", "1e999", "nan", "-5", "1.2.3", '"', "777"]
LINE_EDITS = {
    "cut short": lambda cells, mark: mark.join(cells[:-1]),
    "longer": lambda cells, mark: mark.join([*cells, "9"]),
    "shifted": lambda cells, mark: mark.join(["", *cells]),
    "another separator": lambda cells, mark: (" " if mark != " " else ";").join(cells),
    "run together": lambda cells, mark: "".join(cells),
    "commented": lambda cells, mark: "# " + mark.join(cells),
    "dashes": lambda cells, mark: mark.join([cells[0], *"-" * (len(cells) - 1)]),
    "a remark": lambda cells, mark: "see the map",
    "quoted whole": lambda cells, mark: f'"{mark.join(cells)}"',
    "padded": lambda cells, mark: f" {mark} ".join(cells) + "  ",
}


def facts(instance):
    places = instance.costs if instance.coordinates is None else instance.coordinates
    return instance.ids, instance.roots, instance.demands.tolist(), places.tolist()


def differs_only_by(spoilt, good, typed):
    if len(spoilt) != len(good) or spoilt.roots != good.roots:
        return False
    ids = [new for new, old in zip(spoilt.ids, good.ids, strict=True) if new != old]
    new, old = (np.r_[each.demands, np.ravel(facts(each)[3])] for each in (spoilt, good))
    numbers = {f"{value:g}" for value in new[new != old]}
    return len(ids) + len(numbers) == 1 and {*ids, *numbers} == {typed}


@settings(max_examples=5 * settings().max_examples)
@given(st.sampled_from(list(TABLES)), st.sampled_from(",;\t "), st.sampled_from([*WORDS, *LINE_EDITS]), st.data())
def test_a_spoilt_line_is_harmless_or_named(tmp_path, caplog, kind, mark, edit, data):
    rows, path = [line.split(",") for line in TABLES[kind]], tmp_path / "table.txt"
    path.write_text("\n".join(map(mark.join, rows)))
    good, lines = sweep.read(path), list(map(mark.join, rows))
    place = data.draw(st.integers(kind != "bare sites", len(rows) - 1))
    if edit in LINE_EDITS:
        lines[place] = LINE_EDITS[edit](rows[place], mark)
    else:
        rows[place][data.draw(st.integers(0, len(rows[place]) - 1))] = edit
        lines[place] = mark.join(rows[place])
    path.write_text("\n".join(lines))
    caplog.clear()
    try:
        spoilt = sweep.read(path)
    except sweep.InputError as error:
        assert re.search(rf"\bline {place + 1}\b", f"{error} {caplog.text}"), f"{lines}: {error}"
    else:
        is_named = re.search(rf"\bline {place + 1}\b", caplog.text)
        assert facts(spoilt) == facts(good) or is_named or differs_only_by(spoilt, good, edit), lines


def test_skipped_lines_are_named(read, caplog):
    assert len(read("Farm 7\n# surveyed in May\n" + "\n".join([SITES[0], "-,m,m,kW", *SITES[1:], SITES[0]]))) == 6
    assert re.search(r"skipped line 1 \('Farm 7'\), line 2 .*, line 4 .*line 11", caplog.text)


def test_a_site_above_the_header_is_refused(read):
    with pytest.raises(sweep.InputError, match=r"line 1 .* could be data"):
        read("\n".join([SITES[1], SITES[0], *SITES[2:]]))


@pytest.mark.parametrize(
    ("lines", "units"),
    [
        (LINKS, "-,-,[m]"),
        (MATRIX, ",km,km,km,km"),
        (MATRIX, ",-,-,-,-"),
        (LINKS, ",,-"),
        (["id,wkt,demand", "a,POINT (0 0),0", "b,POINT (900 0),1"], ",,kW"),
    ],
)
def test_a_row_of_units_changes_nothing(read, lines, units):
    assert facts(read("\n".join([lines[0], units, *lines[1:]]))) == facts(read("\n".join(lines)))


@pytest.mark.parametrize(
    ("name", "options", "note", "ids", "fact"),
    [
        ("ewkt-demands-lost.csv", {}, "", None, lambda found: found.demands.tolist() == [0, 4, 5]),
        ("root-1.geojson", {}, "", None, lambda found: found.ids[found.root] == "hub"),
        ("west-heading.csv", {}, "", None, lambda found: found.coordinates[0, 1] == -3.2),
        ("km-and-m.csv", {}, "metres", 3, lambda found: found.coordinates.max() > 100),
        ("radians.csv", {}, "", None, lambda found: round(found.coordinates[0, 0], 2) == 51.31),
        ("float-ids.csv", {"missing": "forbid"}, "", 3, len),
        ("district.csv", {}, "district", 3, lambda found: set(found.costs.ravel()) == {0, 300, 400, 500}),
        ("bare-lat-lon.csv", {"coordinates": "degrees"}, "latitude comes first, give --columns", None, len),
        ("null-island.csv", {}, "0, 0", None, len),
        ("hidden-row.xlsx", {}, "hidden", None, len),
        ("start-end.csv", {}, "", 3, lambda found: found.coordinates is not None),
        ("repeated-name.csv", {}, "positions", None, lambda found: found.ids[:2] == ("0", "1")),
        ("fid-and-name.csv", {}, "'fid'", None, len),
        ("parallel.csv", {"missing": "forbid"}, "cheaper", None, lambda found: found.costs[0, 1] == 40),
        ("mastr.csv", {"columns": "lon=Laengengrad,lat=Breitengrad"}, "", None, lambda found: "circle" in found.metric),
        ("turbine-x.csv", {"columns": "x=2,y=3"}, "", None, len),
        ("turb.txt", {"columns": "x=1,y=2"}, "", None, len),
        ("notes-sheet.xlsx", {}, "ignoring the sheet", None, len),
        ("last-column.xlsx", {}, "", 3, len),
    ],
)
def test_the_doubtful_files_that_are_read(data, caplog, name, options, note, ids, fact):
    found = sweep.read(data / "doubtful" / name, **options)
    assert fact(found) and ids in (None, len(found)) and note in caplog.text


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("dash-row-dropped.csv dash-root-dropped.csv", r"line \d"),
        ("thousands-demand.csv thousands-semicolon.csv", "--decimal"),
        ("matrix-totals.csv", "'Total' looks like totals"),
        ("polygons.geojson", "no points"),
        ("windio.yaml", "YAML file, a kind of file that is not read"),
    ],
)
def test_the_doubtful_files_that_are_refused(data, names, message):
    for name in names.split():
        with pytest.raises(sweep.InputError, match=message):
            sweep.read(data / "doubtful" / name)


@pytest.mark.parametrize(("name", "sites"), [("first-row-dropped.csv", 4), ("mixed-tabs-dropped.txt", 5)])
def test_first_rows_are_not_taken_for_a_title(data, name, sites):
    try:
        assert len(sweep.read(data / "doubtful" / name)) == sites
    except sweep.InputError as error:
        assert re.search(r"line [12]\b", str(error))
