import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import sweep
from sweep.analysis.plots.drawing import record_lows
from sweep.analysis.tables.by_parameter import Swept
from sweep.problem.picture import scaled_positions
from sweep.store.folder import Folder
from sweep.store.progress import CaseProgress
from tests.analysis.conftest import IDS, NAME


@pytest.mark.parametrize("kind", ["tree", "costs", "heatmap", "convergence", "importance"])
def test_plots_show_users_text_as_text(store, cli, tmp_path, kind):
    options = "--kind", kind, "--instance", NAME, "--x", "moving_vertex", "--y", "plc_angle"
    assert cli("plot", store.path, *options, "-o", "picture.svg").status == 0
    texts = list(ElementTree.parse(tmp_path / "picture.svg").getroot().itertext())
    assert any(text.startswith(f"{NAME}, capacity 3") for text in texts)
    assert kind != "tree" or set(IDS) <= set(texts)


@pytest.mark.parametrize(("ending", "mark"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_a_matrix_is_drawn_too(store, tmp_path, ending, mark):
    store.plot(tmp_path / f"new/tree.{ending}", instance="net-1")
    assert (tmp_path / f"new/tree.{ending}").read_bytes().startswith(mark)


@pytest.mark.parametrize("terminals", [1, 30, 700])
def test_scaling_recovers_plane_distances(terminals):
    costs = sweep.generate(terminals).costs
    places = scaled_positions(costs)
    assert np.allclose(np.linalg.norm(places[:, None] - places, axis=2) * costs.max(), costs, atol=1e-6)


def test_the_best_so_far_falls_to_the_best(store):
    progress = CaseProgress(Folder(store.path), ("net-1", 3))
    stages = [each for each in progress.stages.values() if each.stage.criterion == "negated"]
    tried, lows, total = record_lows(Swept(progress, []), "negated")
    assert (tried[0], lows[-1], total) == (1, min(each.best.cost for each in stages), sum(each.rows for each in stages))
    assert (np.diff(tried) > 0).all() and (np.diff(lows) < 0).all()


def test_an_edge_list_with_loads(store, cli):
    tree = store.tree(NAME)
    edges = list(csv.DictReader(cli("export", store.path, "--instance", NAME).out.splitlines()))
    assert [edge["id"] for edge in edges] == IDS[1:]
    assert {edge["parent_id"] for edge in edges if edge["parent"] == "0"} == {"'=1+1"}
    assert sum(float(edge["cost"]) for edge in edges) == pytest.approx(tree.cost)
    for edge in edges:
        below = sum(int(other["load"]) for other in edges if other["parent"] == edge["vertex"])
        assert int(edge["load"]) == int(edge["demand"]) + below <= 3


def test_any_stored_tree_as_json(store, cli):
    stored = store.dataset("trees").to_table().to_pylist()[-1]
    options = "--instance", stored["instance"], "--tree-id", stored["tree_id"], "--format", "json"
    assert cli("export", store.path, *options).records[0]["parent"] == stored["parent"]


def test_geojson_has_longitude_first_and_is_cut_at_the_antimeridian(store, tmp_path):
    sweep.save_tree(store.tree(NAME), tmp_path / "tree.geojson")
    features = json.loads((tmp_path / "tree.geojson").read_bytes())["features"]
    points = {
        item["properties"]["id"]: item["geometry"]["coordinates"]
        for item in features
        if item["geometry"]["type"] == "Point"
    }
    assert list(points) == IDS and points["=1+1"] == [179.2, -16.5] and len(features) == 15
    cut = next(item["geometry"]["coordinates"] for item in features if item["geometry"]["type"] == "MultiLineString")
    assert cut[0][1][0] == -cut[1][0][0] in (180, -180)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("export", "pick one with --instance"),
        ("export --instance net-1 --capacity 4", "Present: 3"),
        ("export --instance net-1 --tree-id 99999999", "no tree 99999999"),
        ("export --instance net-1 -o tree.geojson", "no lat and lon"),
        ("plot --instance net-1 -o tree.gif", "must end in one of .png"),
        ("plot --instance net-1 --kind heatmap --x b1;DROP -o a.png", "two different parameters"),
        ("report --best-known absent.csv", "absent.csv"),
    ],
)
def test_bad_requests(store, cli, tmp_path, arguments, message):
    status, _, errors = cli(*arguments.split(), store.path)
    assert status == 2 and message in errors and not list(tmp_path.iterdir())
