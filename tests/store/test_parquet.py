"""Our files against pyarrow's own, value for value and type for type, through five readers."""

import tempfile
from pathlib import Path

import dask.dataframe
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from pew_kernels.cpu.builder import CpuBuilder
from pew_kernels.trees import price
from sweep.plan.chunk import Chunks
from sweep.plan.rule import PEW
from sweep.plan.stage import stages_of
from sweep.problem.network import network_of
from sweep.store import columns
from sweep.store.encoding import encode_trees, result_columns, shared_ids
from sweep.store.location import open_storage
from sweep.store.sealed import SealedWriter
from tests.support import random_instance

RUNS = columns.runs(PEW["negated"])


def assert_read_alike(ours, expected, scratch):
    theirs = Path(scratch, "reference.parquet")
    pq.write_table(expected, theirs)
    assert pq.read_table(ours).equals(expected) and pq.read_schema(ours).equals(expected.schema)
    assert pl.read_parquet(ours).equals(pl.read_parquet(theirs)) and pl.read_parquet_schema(
        ours
    ) == pl.read_parquet_schema(theirs)
    a, b = (duckdb.read_parquet(str(path)) for path in (ours, theirs))
    assert a.types == b.types and a.fetchall() == b.fetchall()
    pd.testing.assert_frame_equal(pd.read_parquet(ours), pd.read_parquet(theirs))
    pd.testing.assert_frame_equal(*(dask.dataframe.read_parquet(path).compute() for path in (ours, theirs)))
    metadata = pq.read_metadata(ours)
    for i in range(metadata.num_row_groups):
        for column in map(metadata.row_group(i).column, range(metadata.num_columns)):
            assert set(column.encodings) <= {"PLAIN", "PLAIN_DICTIONARY", "RLE"} and column.compression in (
                "ZSTD",
                "UNCOMPRESSED",
            )
            if column.path_in_schema in ("instance", "capacity", "criterion", "cost", "tree_id"):
                values = pq.ParquetFile(ours).read_row_group(i)[column.path_in_schema]
                known, present = column.statistics, values.drop_null().to_pylist()
                assert (known.min, known.max, known.null_count) == (
                    min(present, default=None),
                    max(present, default=None),
                    values.null_count,
                )


def written(folder, schema, groups):
    storage = open_storage(folder)
    with storage.drafting(), SealedWriter(storage, "ours.parquet", schema) as writer:
        writer.add(groups)
        storage.commit(writer.finish({}))
    return Path(folder, "ours.parquet")


@settings(max_examples=settings().max_examples // 3)
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 9, 700, 70_000]),
    st.sampled_from([1, 3, 300, 70_000]),
    st.sampled_from([1, 2, 12]),
)
def test_runs_of_every_length_and_width(seed, runs, distinct, longest):
    random = np.random.default_rng(seed)
    counts = random.integers(1, (longest if runs < 70_000 else 1) + 1, runs)
    costs, ids = (random.integers(distinct, size=runs) for _ in range(2))
    costs, ids = np.where(costs == 2, np.inf, costs / 7), np.repeat(ids * 2**33 - 1 + seed % 2, counts)
    schema = pa.schema(map(RUNS.field, ["cost", "tree_id"]))
    expected = pa.table([np.repeat(costs, counts), pa.array(ids, mask=ids < 0)], schema=schema)
    with tempfile.TemporaryDirectory() as folder:
        group = result_columns(counts, costs, ids[np.cumsum(counts) - 1])
        assert_read_alike(written(folder, schema, [group]), expected, folder)


@pytest.mark.parametrize(("trees", "size"), [(1, 2), (3, 7), (500, 81), (9, 255), (9, 256), (2, 32_767)])
def test_trees(tmp_path, trees, size):
    parents = (
        np.random.default_rng(size).integers(-1, size, (20, trees, size)).astype(np.int16)[: 20 if size < 99 else 1]
    )
    ids, count = np.arange(parents.size // size).reshape(-1, trees) * 3, parents.size // size
    starts = [0, *range(0, count + 1, trees)]  # The first row group is empty.
    groups = encode_trees(("é" * 70, 2**62), shared_ids(ids.ravel(), np.array(starts)), parents.reshape(count, size))
    expected = pa.table(
        [["é" * 70] * count, [2**62] * count, ids.ravel(), parents.reshape(count, size).tolist()], schema=columns.TREES
    )
    assert_read_alike(written(tmp_path, columns.TREES, groups), expected, tmp_path)


@pytest.mark.parametrize(
    "options", [{}, {"sample": 700}, {"b1": "0:1:0.003", "b2": 1, "b3": 1, "b5": 1, "moving": 1, "plc": "off"}]
)
def test_a_sweeps_rows(tmp_path, monkeypatch, options):
    monkeypatch.setattr("sweep.plan.chunk.ROWS_AT_ONCE", 997)
    instance, grid = (
        random_instance(6),
        sweep.Grid(**{"weights": "0,1", "criterion": "negated", "plc": "all", "angles": "0,2", "radii": 1} | options),
    )
    sweep.run(instance, 3, grid=grid, out=tmp_path / "store")
    network = network_of(instance)
    for stage in stages_of(grid, len(instance)):
        (path,), chunk, recipe = (
            tmp_path.glob(f"store/runs/*/{stage.name}-*"),
            Chunks(stage, stage.units_of(0)),
            stage.recipe(network, 3),
        )
        digits, owners = (np.concatenate(arrays, axis=-1) for arrays in zip(*chunk.points(), strict=True))
        values = {
            "instance": "random",
            "capacity": 3,
            "criterion": "negated",
            **stage.parameters(recipe.movers, digits),
        }
        values |= {
            "cost": price(network, CpuBuilder(network).build(recipe, chunk.constructions))[owners],
            "tree_id": pq.read_table(path)["tree_id"].to_numpy(),
        }
        expected = pa.table(
            {name: np.broadcast_to(value, len(owners)).tolist() for name, value in values.items()}, schema=RUNS
        )
        assert_read_alike(path, expected, tmp_path)
