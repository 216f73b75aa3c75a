"""Files with more vertices than 16 bits can number, and files past the limits."""

import pathlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sweep
from sweep.problem.instance import fingerprint_of
from sweep.problem.synthetic import as_text


@pytest.fixture(scope="module")
def large():
    return sweep.generate(40_000, layout="clustered", root_count=3, max_demand=4)


@pytest.mark.parametrize(("name", "options"), [("a.csv", {"columns": "root=root"}), ("a.vrp", {})])
def test_a_large_generated_file_reads_back(tmp_path, large, name, options):
    (tmp_path / name).write_text(as_text(large, tmp_path / name))
    assert fingerprint_of(sweep.read(tmp_path / name, **options)) == fingerprint_of(large)


def test_large_parquet_and_geojson_files(tmp_path, large):
    x, y = large.coordinates.T / 100
    pq.write_table(pa.table({"lon": x, "lat": y}), tmp_path / "a.parquet")
    points = (
        f'{{"type":"Feature","geometry":{{"type":"Point","coordinates":[{a},{b}]}}}}' for a, b in zip(x, y, strict=True)
    )
    (tmp_path / "a.geojson").write_text(f'{{"type":"FeatureCollection","features":[{",".join(points)}]}}')
    for name in "a.parquet", "a.geojson":
        assert np.array_equal(sweep.read(tmp_path / name).coordinates, np.column_stack([y, x]))


@pytest.mark.parametrize(
    ("head", "line", "encoding"),
    [
        ("x,y\n", "1,2\n", "utf-8"),
        ("# survey\r\nlat;lon\r\n", "1;2\r", "utf-16"),
        ("NAME : a\nDIMENSION : 2100000\nEDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n", "1 1 2\n", "utf-8"),
    ],
)
def test_too_many_sites_are_refused_before_the_file_is_read_whole(tmp_path, monkeypatch, head, line, encoding):
    (tmp_path / "a.txt").write_bytes((head + line * 2_100_000).encode(encoding))
    monkeypatch.setattr(pathlib.Path, "read_bytes", lambda _: pytest.fail("it was read whole"))
    with pytest.raises(sweep.InputError, match="past the limit of 2,000,000"):
        sweep.read(tmp_path / "a.txt")


_FEATURE = '{"type": "Feature", "properties": {"type": "Point"}, "geometry": %s}\n'
_POINT = _FEATURE % '{"type": "Point", "coordinates": [9.1, 50.2]}'
_POINT_WITH_SORTED_KEYS = _FEATURE % '{\n "coordinates": [\n 9.1,\n 50.2\n ],\n "type": "Point"\n}'
_LINE = _FEATURE % '{"type": "LineString", "coordinates": [[9.1, 50.2], [9.2, 50.3]]}'
_PLACEMARK = "<Placemark><Point><coordinates>9.1,50.2</coordinates></Point></Placemark>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("frame", "site"), [("%s", _POINT + _LINE), ("%s", _POINT_WITH_SORTED_KEYS), ("<kml>%s</kml>", _PLACEMARK)]
)
def test_points_are_counted_exactly_while_a_file_streams(tmp_path, monkeypatch, frame, site, encoding):
    monkeypatch.setattr("sweep.readers.oversize.MAX_SITES", 100)
    monkeypatch.setattr("sweep.readers.oversize._BLOCK_BYTES", 37)
    (tmp_path / "full").write_text(frame % (site * 100), encoding)
    (tmp_path / "over").write_text(frame % (site * 101), encoding)
    assert len(sweep.read(tmp_path / "full")) == 100
    monkeypatch.setattr(pathlib.Path, "read_bytes", lambda _: pytest.fail("it was read whole"))
    with pytest.raises(sweep.InputError, match="past the limit of 100"):
        sweep.read(tmp_path / "over")


def test_blank_lines_and_comments_do_not_count_as_sites(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.readers.oversize.MAX_SITES", 100)
    (tmp_path / "a.csv").write_text("x,y\n" + "".join(f"{i},{i}\n" + "\n# checked\n" * 30 for i in range(99)))
    assert len(sweep.read(tmp_path / "a.csv")) == 99


def test_links_keep_the_lower_limit(tmp_path):
    (tmp_path / "a.csv").write_text("from,to,cost\n" + "".join(f"{i},{i + 1},1\n" for i in range(40_000)))
    with pytest.raises(sweep.InputError, match="past the limit of 32,767 for costs or links"):
        sweep.read(tmp_path / "a.csv", missing="forbid")
