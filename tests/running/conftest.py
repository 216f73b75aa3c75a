import time

import pytest

import sweep
from tests.support import contents


class Job:
    """A sweep of some twenty parts, which takes about a second."""

    instance = sweep.generate(700)
    grid = sweep.Grid(weights="0,1", b3=0, moving=3, angles="0,1", radii="0.6")
    capacities = (4, 8, 16, 32, 64)
    arguments = (
        *("run", "--generate", "700", "--capacity", "4,8,16,32,64", "--backend", "cpu"),
        *("--weights", "0,1", "--b3", "0", "--moving", "3", "--angles", "0,1", "--radii", "0.6"),
    )

    def run(self, out, **options):
        return sweep.run(self.instance, self.capacities, grid=self.grid, out=out, **options)

    @staticmethod
    def wait_for_parts(out, count, process=None):
        deadline = time.monotonic() + 120
        while len(list(out.glob("runs/*/*.parquet"))) < count:
            assert time.monotonic() < deadline and (process is None or process.poll() is None)
            time.sleep(0.002)


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    job, out = Job(), tmp_path_factory.mktemp("reference")
    job.run(out)
    job.expected = contents(out)
    return job
