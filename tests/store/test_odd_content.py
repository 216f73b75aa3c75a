"""Manifests that were edited wrongly, and names that other libraries or formats treat specially."""

import copy
import json
from xml.etree import ElementTree

import pytest

import sweep


def places_in(value, path=()):
    keys = value if isinstance(value, dict) else range(min(1, len(value))) if isinstance(value, list) else ()
    for key in keys:
        yield (*path, key)
        yield from places_in(value[key], (*path, key))


@pytest.mark.parametrize("grid", [{"weights": 1, "plc": "off"}, {"merge": "a*c(i,j)", "settings": {"a": [1]}}])
def test_no_value_in_a_manifest_gives_a_traceback(cli, tmp_path, grid):
    sweep.run(sweep.generate(3), 2, grid=sweep.Grid(**grid), out="store")
    manifest = tmp_path / "store/store.json"
    sound, refusals = json.loads(manifest.read_text()), 0
    for *path, last in places_in(sound):
        for odd in [1], "x", None, -1, {"x": 1}:
            holder = changed = copy.deepcopy(sound)
            for key in path:
                holder = holder[key]
            holder[last] = odd
            manifest.write_text(json.dumps(changed))
            refusals += cli("report", "store", "--table", "cases").status == 2
    assert refusals > 50


def test_a_parameter_that_arrow_cannot_scan(tmp_path, monkeypatch, caplog):
    job = {
        "instances": sweep.generate(3),
        "capacity": 2,
        "grid": sweep.Grid(merge="__filename*c(i,j)"),
        "out": tmp_path,
    }
    with pytest.raises(sweep.InputError, match="'__filename' clashes"):
        sweep.run(**job)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("sweep.store.compatibility.ARROWS_OWN", frozenset())
        sweep.run(**job)
    assert sweep.run(**job)[0].complete
    assert len(sweep.open_store(tmp_path).dataset().to_table()) == 3 and "__filename" in caplog.text


def test_a_parameter_named_moved_has_its_own_column_in_a_notebook():
    (result,) = sweep.run(sweep.generate(3), 2, grid=sweep.Grid(merge="moved*c(i,j)", weights=0.75))
    assert "<td>no</td>" in result._repr_html_() and "<td>0.75</td>" in result._repr_html_()


def test_any_id_gives_a_valid_svg(tmp_path):
    ids = ["a\ufffe", "b\uffff", "c\x0b"]
    instance = sweep.Instance.from_coordinates([(0, 0), (1, 1), (2, 0)], ids=ids, name=ids[0])
    sweep.save_tree(sweep.solve(instance, 2, work=1).tree, tmp_path / "tree.svg")
    assert r"a\ufffe" in "".join(ElementTree.parse(tmp_path / "tree.svg").getroot().itertext())
