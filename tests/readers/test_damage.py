import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from tests.readers.test_layouts import as_geojson
from tests.readers.test_libraries import BUNDLE, VRP
from tests.readers.test_tables import COSTS, MATRIX, SITES, european

_npy = io.BytesIO()
np.save(_npy, COSTS)
EXPLICIT = "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: LOWER_ROW\nEDGE_WEIGHT_SECTION\n1\n2 3\nEOF"
SAMPLES = [
    ("sites", SITES.encode()),
    ("sites", european(SITES.replace("x,y", "lat,lon").replace("1234", "12")).encode("utf-16")),
    ("matrix", MATRIX.encode()),
    ("matrix", b"0 1\n1 0\n"),
    ("orlib", BUNDLE.encode()),
    ("vrplib", VRP.encode()),
    ("vrplib", EXPLICIT.encode()),
    ("npy", _npy.getvalue()),
    ("matrix", b"a 4 6 9\nb 3 7\nc 2\nd\n"),
    ("matrix", b",a,b,c\nb,4\nc,6,3\nd,9,7,2\n"),
    ("edges", b"from,to,cost\na,b,1\nb,c,2\na,c,3\n"),
    ("edges", b"0 1 4\n0 2 6\n0 3 9\n1 2 3\n1 3 7\n2 3 2\n"),
    ("sites", "Site No.  Lat  Lon\n0  60°01'N  5°E\n1  60°02'N  5°3'W\n".encode()),
    ("sites", b"WKT,name\nPOINT (5 60),a\nPOINT (5.1 60),b\n"),
    ("geojson", as_geojson(["a", "b"], [(60, 5), (61, 5)], [0, 1]).encode()),
]
PIECES = [
    piece.encode() for piece in [*'\n\r\t,;:"#-.0 ²٣\0', "", "nan", "inf", "1e999", "1e308", "9" * 30, "EOF", "sep=;\n"]
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 25), st.sampled_from(PIECES) | st.binary(max_size=3)), max_size=4
)


@pytest.mark.parametrize(("format", "content"), SAMPLES, ids=[format for format, _ in SAMPLES])
@settings(max_examples=3 * settings().max_examples)
@given(edits=EDITS, forced=st.booleans())
def test_damaged_text_gives_an_instance_or_an_input_error(tmp_path, format, content, edits, forced):
    for at, length, piece in edits:
        at %= len(content) + 1
        content = content[:at] + piece + content[at + length :]
    (tmp_path / "input").write_bytes(content)
    try:
        instances = sweep.read_all(tmp_path / "input", format=format if forced else "auto")
    except sweep.InputError as error:
        assert "input" in str(error)
        return
    for instance in instances:
        costs = instance.costs
        assert np.isfinite(costs).all() and (costs >= 0).all() and np.array_equal(costs, costs.T)
