"""Sets of instances: lists for `generate`, a folder as input, and the published capacities."""

import shutil

import pytest

import sweep

QUICK = "--criterion", "savings", "--sample", 2, "--json"


def cases(outcome):
    return [(record["instance"], record["capacity"]) for record in outcome.records]


def test_lists_give_a_folder_that_is_read_in_order(cli, tmp_path):
    assert cli("generate", "9,10", "--seed", "9:10:1", "--layout", "clustered", "--capacity", 3, "--out", "set")[0] == 0
    names = [f"centre-{size}-seed{seed}-clustered" for size in (9, 10) for seed in (9, 10)]
    assert cases(cli("run", "set", *QUICK, "--out", "set/store")) == [(name, 3) for name in names]
    single = cli("generate", 10, "--seed", 9, "--layout", "clustered", "--capacity", 3).out
    assert (tmp_path / "set" / f"{names[2]}.vrp").read_text() == single
    assert [each.name for each in sweep.read_all("set", "*-10-*")] == names[2:]
    assert cases(cli("solve", "set/store", "--instance", names[0], "--work", 1, "--json")) == [(names[0], 3)]


def test_a_large_seed_is_not_rounded(cli, tmp_path):
    assert cli("generate", 3, "--seed", f"{2**62 + 1},0", "--out", "set").status == 0
    assert (tmp_path / f"set/centre-3-seed{2**62 + 1}.vrp").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["5,6"], "give --out DIR"),
        (["5,6", "--out", "one.vrp"], "names a file"),
        (["5,0", "--out", "set"], "the number of terminals"),
        (["5,3000000", "--out", "set"], "2,000,000"),
        (["5", "--seed", "0.5,1", "--out", "set"], "the seed"),
        (["five"], "TERMINALS"),
        (["5,6", "--out", "s3://bucket/set"], "local folder"),
    ],
)
def test_a_bad_list_writes_nothing(cli, tmp_path, arguments, cause):
    status, _, err = cli("generate", *arguments)
    assert status == 2 and cause in err and not list(tmp_path.iterdir())


def test_what_else_lies_in_a_folder(cli, tmp_path):
    (folder := tmp_path / "set").mkdir()
    assert "neither a store nor" in cli("run", "set", "--out", "store").err
    (folder / "farm.csv").write_text("x,y\n1,1\n2,5\n3,3\n")
    (folder / "hubs.csv").write_text("x,y\n0,0\n9,9\n")
    for name in ".DS_Store", "README.txt", "map.png", "~$farm.xlsx":
        (folder / name).write_bytes(b"\0\1")
    outcome = cli("run", "set", "--roots-from", "set/hubs.csv", "--capacity", 2, *QUICK, "--out", "store")
    assert cases(outcome) == [("farm", 2)] and "ignoring README.txt, map.png\n" in outcome.err
    assert "is an input" in cli("solve", "set", "--capacity", 2, "--work", 1, "--export", "set/farm.csv").err
    (folder / "torn.vrp").write_text("NAME : torn\nDIMENSION : 3\nNODE_COORD_SECTION\n1 0 0\n")
    status, _, err = cli("run", "set", "--capacity", 2, "--out", "other")
    assert status == 2 and "torn.vrp" in err


def test_a_shapefile_in_a_folder_is_one_instance(data, tmp_path):
    pytest.importorskip("pyogrio", reason="Shapefiles need the extra `gis`")
    for path in (data / "misread").glob("utf8.*"):
        shutil.copy(path, tmp_path)
    assert [each.name for each in sweep.read_all(tmp_path)] == ["utf8"]


def test_the_published_capacities(cli, data):
    which = data / "orlib", "--instance", "tc40-1,te80-2,cm50r1", "--capacity", "published"
    usual = {"tc40-1": (3, 5, 10), "te80-2": (5, 10, 20), "cm50r1": (200, 400, 800)}
    expected = [(name, capacity) for name, own in usual.items() for capacity in own]
    assert cases(cli("run", *which, *QUICK, "--out", "store")) == expected
    assert cli("run", "store", "--instance", "tc40-1", "--capacity", 4, *QUICK, "--out", "store").status == 0
    gaps = sweep.compare("store", capacity="published")["gaps"].to_pylist()
    assert [(row["instance"], row["capacity"]) for row in gaps[:9]] == expected
    assert gaps[0]["gap"] == pytest.approx(100 * (gaps[0]["cost"] / 742 - 1))


def test_an_instance_without_published_capacities_is_refused(cli):
    status, _, err = cli("run", "--generate", 40, "--capacity", "published", "--out", "store")
    assert status == 2 and "centre-40-seed0 has no published capacities" in err
    with pytest.raises(sweep.InputError, match="a capacity must be"):
        sweep.run(sweep.generate(5), "5")
