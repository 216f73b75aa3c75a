import pytest

import sweep
from tests.support import SMALL_GRID

IDS = ["=1+1", "$x^$", "a|b", "<i>", "Łódź", "007", "g", "h"]
NAME = "$a/b'c_{$"


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Awkward names, in an awkward folder."""
    places = [
        (-16.5, 179.2),
        (-17.8, 178.1),
        (-16.2, -179.6),
        (-18.1, 178.4),
        (-17, -179),
        (-16.5, 179.2),
        (-19, 177),
        (-15, 178),
    ]
    sites = sweep.Instance.from_coordinates(
        places, metric="great-circle", ids=IDS, name=NAME, demands=[0, 1, 2, 1, 2, 1, 1, 1]
    )
    matrices = [sweep.Instance.from_matrix(sweep.generate(9, seed=i).costs.round(-1), name=f"net-{i}") for i in (1, 2)]
    out = tmp_path_factory.mktemp("analysis") / "it's [a] x=1*"
    sweep.run([sites, *matrices], 3, grid=sweep.Grid(**SMALL_GRID), out=out)
    return sweep.open_store(out)
