import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from sweep.cli import execute
from sweep.plan import stage

gc.set_threshold(100_000)  # As in the command.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.register_profile("full", settings.get_profile("seeded"), max_examples=60)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1500)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="also the slow tests, and twice the random examples")


def pytest_configure(config):
    settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "full" if config.getoption("--full") else "seeded"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--full"):
        pytest.skip("it is slow, and runs with --full")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("PEW_SWEEP_DATA"):
        pytest.skip("PEW_SWEEP_DATA does not name the folder of public instances")
    return Path(os.environ["PEW_SWEEP_DATA"])


@pytest.fixture
def small_chunks(monkeypatch):
    """Many parts from a small grid."""
    monkeypatch.setattr(stage, "_MOST_WORK", 20_000)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        return Outcome(execute(list(map(str, arguments))), *capsys.readouterr())

    return run
