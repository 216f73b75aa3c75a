"""The full comparison on a real GPU: `pytest -m gpu`."""

import pytest

import sweep
from pew_kernels.cuda.detect import find_gpus
from sweep.cli.doctor import agrees_without_a_matrix, mapping_agrees
from tests.support import contents

GPUS = find_gpus()
pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(GPUS.simulated or not GPUS.devices, reason=f"needs a GPU: {GPUS.text}"),
]


@pytest.mark.parametrize("mapping", ["thread", "block"])
@pytest.mark.parametrize("terminals", [2, 32, 33, 40, 41, 80, 81, 160, 161, 192, 193, 320, 321, 600])
def test_both_mappings(mapping, terminals):
    assert mapping_agrees(mapping, terminals, 1001)


@pytest.mark.parametrize("terminals", [3968, 3969, 10_000])
def test_large_networks(terminals):
    assert mapping_agrees("block", terminals, 5)


@pytest.mark.parametrize(("terminals", "count"), [(1, 9), (31, 999), (32, 999), (1024, 99), (32_768, 3), (100_000, 1)])
def test_without_a_matrix(terminals, count):
    assert agrees_without_a_matrix(terminals, count)


@pytest.mark.parametrize("keep", ["all", "best:10", "costs"])
def test_the_papers_grid_on_every_gpu(tmp_path, keep):
    for backend in "cpu", "cuda":
        sweep.run(sweep.generate(80), 10, out=tmp_path / backend, backend=backend, keep=keep)
    assert contents(tmp_path / "cpu") == contents(tmp_path / "cuda")
