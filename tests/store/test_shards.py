import json
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import sweep
from scripts.loopback import environment
from sweep.plan.shards import Shard, shares_of
from sweep.plan.stage import stages_of
from sweep.store.parts import Part
from tests.store.growing import assert_same_sweep, growing_grids
from tests.support import SMALL_GRID, TOP, random_instance, table

GRID = sweep.Grid(criterion="savings", values={"draw": "0:4:1"})


def everything_in(*stores):
    return {path: path.is_file() and path.read_bytes() for store in stores for path in Path(store).rglob("*")}


def make_shards(folder, total, instance=None, grid=GRID, **options):
    shards = [folder / f"{number}-of-{total}" for number in range(total)]
    for number, out in enumerate(shards):
        sweep.run(instance or sweep.generate(9), 3, grid=grid, out=out, shard=(number, total), **options)
    return shards


@settings(max_examples=settings().max_examples // 3, phases=[Phase.generate])
@given(
    growing_grids(),
    st.sampled_from(["real", "tied"]),
    st.sampled_from(["all", "all", "best:3", "costs"]),
    st.lists(
        st.sampled_from([(0, 1), (0, 2), (1, 2), (0, 3), (1, 3), (2, 3), (1, 7), (99, 100)]), min_size=1, max_size=4
    ),
    st.sampled_from([7, 256]),
    st.booleans(),
)
def test_any_shards_combined_and_finished_are_one_plain_sweep(grids, kind, keep, shards, most_units, are_extended):
    instance, grids = random_instance(6, kind, len(shards)), grids[-1 - are_extended :]
    with tempfile.TemporaryDirectory() as folder, mock.patch("sweep.plan.stage._MOST_UNITS", most_units):
        combined, plain, stores = Path(folder, "combined"), Path(folder, "plain"), []
        for shard in shards:
            stores.append(Path(folder, str(len(stores))))
            for grid in grids:
                sweep.run(instance, [2, 3], grid=grid, keep=keep, out=stores[-1], shard=shard, extend=True)
            assert sweep.open_store(stores[-1]).verify() == []
        before = everything_in(*stores)
        sweep.combine(stores[:2], combined)
        sweep.combine(stores, combined)
        assert everything_in(*stores) == before
        for out in combined, plain:
            sweep.run(instance, [2, 3], grid=grids[-1], keep=keep, out=out)
        assert_same_sweep(combined, plain, keep)


@given(
    st.lists(st.tuples(st.integers(3, 5), st.integers(1, 2)), min_size=1, max_size=6),
    st.integers(1, 300),
    st.integers(1, 9),
)
def test_shards_share_every_unit_out_once_and_evenly(cases, total, sample):
    grid = sweep.Grid(sample=sample**3, plc="all")
    stages = {(str(k), capacity): stages_of(grid, size) for k, (size, capacity) in enumerate(cases)}
    shares = [shares_of(stages, Shard(number, total)) for number in range(total)]
    for key, stage in ((key, stage) for key, own in stages.items() for stage in own):
        assert sorted(unit for own in shares for unit in own[key, stage.name]) == list(range(stage.units))
    counts = [sum(map(len, own.values())) for own in shares]
    assert max(counts) - min(counts) <= 1


def test_all_shards_make_a_whole_store_without_a_row_decoded(tmp_path, monkeypatch):
    shards = make_shards(tmp_path, 5)
    assert all(100 < table(shard).num_rows < 200 for shard in shards)
    with monkeypatch.context() as patch:
        patch.setattr(Part, "chunk_rows", None)
        patch.setattr("pyarrow.parquet.ParquetFile", None)
        store = sweep.combine([*shards, shards[0]], tmp_path / "all")
    assert store.verify() == [] and table(tmp_path / "all").num_rows == 720


def test_overlapping_shards_count_once_and_leave_no_gap_where_some_fit_together(tmp_path):
    halves, thirds = make_shards(tmp_path, 2, keep="best:4"), make_shards(tmp_path, 3, keep="best:4")
    assert sweep.combine([thirds[1], halves[0], thirds[0], halves[1]], tmp_path / "all").verify() == []
    assert table(tmp_path / "all").num_rows == 720 and table(tmp_path / "all", "trees").num_rows == 4


def test_what_is_missing_or_damaged_is_named_and_then_built(cli, tmp_path):
    shards, out = make_shards(tmp_path, 4), tmp_path / "all"
    (hurt,) = shards[3].glob("trees/*/*")
    hurt.write_bytes(hurt.read_bytes().replace(b"PAR1", b"PAR0", 1))
    status, _, errors = cli("combine", shards[0], shards[3], "--out", out)
    lacking = 720 - table(shards[0]).num_rows
    assert status == 0 and all(words in errors for words in ("given: 1 to 2", f"{lacking} of the 720", hurt.name))
    status, output, _ = cli(*shlex.split(re.search("pew-sweep (run .*)", errors)[1]), "--json")
    assert status == 0 and json.loads(output)["rows"] == 720 and cli("verify", out).status == 0


def test_stores_of_other_cases_join_with_their_solutions(tmp_path):
    one, other = sweep.generate(7), sweep.generate(8, root_count=2)
    sweep.run(one, 3, grid=sweep.Grid(merge="a*c(i,j) - c(0,g)"), out=tmp_path / "a", shard=(0, 2))
    sweep.run(one, 3, grid=sweep.Grid(merge="(a*c(i,j))-c(0,g)"), out=tmp_path / "b", shard=(1, 2))
    sweep.run(other, [3, 4], grid=sweep.Grid(merge="a * c(i,j) - c(0,g)"), out=tmp_path / "c")
    solved = sweep.solve(one, 5, work=1, out=tmp_path / "d")
    for _ in range(2):
        store = sweep.combine([tmp_path / name for name in "dabc"], tmp_path / "all")
        assert store.verify() == [] and store.tree(one.name, 5).parent == solved.tree.parent
        counts = [table(tmp_path / "all", name).num_rows for name in ("runs", "solutions", "cases", "vertices")]
        assert counts == [9, 1, 4, 18]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": sweep.Grid(**SMALL_GRID)}, "another rule"),
        ({"grid": sweep.Grid(criterion="savings", values={"draw": "0:5:1"})}, "draw has 5.0 only here"),
        ({"keep": "costs"}, "keep is all there and costs here"),
        ({"instance": random_instance(9, name="centre-9-seed0")}, "other data under the name"),
    ],
)
def test_stores_that_do_not_fit_are_refused(tmp_path, options, words):
    stores = make_shards(tmp_path / "a", 1) + make_shards(tmp_path / "b", 1, **options)
    with pytest.raises(sweep.InputError, match=words):
        sweep.combine(stores, tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_a_shard_keeps_to_itself(cli, tmp_path):
    first, second = make_shards(tmp_path, 2)
    job = "run", "--generate", 9, "--capacity", 3, "--criterion", "savings", "--set", "draw=0:4:1"
    for arguments, words in [
        ((*job, "--shard", "1/2", "--out", first), "is shard 0/2"),
        ((*job, "--out", first), "--shard 0/2"),
        ((*job, "--shard", "2/2", "--out", first), "count from 0"),
        ((*job, "--shard", "half", "--out", first), "I/N"),
        (("combine", first, "--out", second), "is shard 1/2"),
        (("combine", first, second, "--out", first / "all"), "outside"),
    ]:
        status, _, errors = cli(*arguments)
        assert status == 2 and words in errors, errors
    assert "Nothing left to do" in cli("run", "--out", first).err
    assert "is shard 0/2" in cli("report", first).err
    assert json.loads(cli(*job, "--shard", "0/4", "--dry-run", "--json").out)["constructions"] == 144


def test_a_shard_with_nothing_to_build_is_a_sound_store(cli):
    job = "run", "--generate", 8, "--capacity", 3, "--criterion", "savings", "--sample", 2, "--json"
    assert cli(*job, "--shard", "4/5", "--out", "idle")[:2] == (0, "")
    assert cli("verify", "idle").status == cli("combine", "idle", "--out", "all").status == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.slow
def test_the_job_array_of_the_manual(tmp_path):
    """A stand-in for `sbatch` runs each script as SLURM would."""
    page = (TOP / "docs/clusters.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"^```sh (\S+\.sh)\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    for name, script in blocks.items():
        (tmp_path / name).write_text(script)
    last = int(re.search(r"--array=0-(\d+)", blocks["shard.sh"])[1])
    stand_ins = f"""
        set -e
        pew-sweep() {{ {shlex.quote(sys.executable)} -m sweep "$@"; }}
        sbatch() {{
            if [ "$1" = --parsable ]; then
                for SLURM_ARRAY_TASK_ID in $(seq 0 {last}); do (SLURM_ARRAY_TASK_COUNT={last + 1}; . "./$2") >&2; done
                echo 17
            else
                [ "$1" = --dependency=afterany:17 ] && . "./$2"
            fi
        }}
        pew-sweep generate 8 --capacity 3 --out net.vrp
        . ./submit.sh
    """
    subprocess.run(["bash", "-c", stand_ins], cwd=tmp_path, env=environment(), check=True, capture_output=True)
    assert sweep.open_store(tmp_path / "store").verify() == []
    assert sum(table(path).num_rows for path in tmp_path.glob("shards/*")) == table(tmp_path / "store").num_rows
